// Several users on one region.
#include <fcntl.h>
#include <sys/stat.h>

#include "support/region_test.hpp"
#include "support/sandbox.hpp"

namespace shmtx::test {
namespace {

namespace fs = std::filesystem;

struct User {
  uid_t id;
  gid_t group;
};

constexpr gid_t team = 61100;
constexpr User root{0, 0};
constexpr User owner{61001, 61001};
constexpr User member{61002, team};
constexpr User other_member{61003, team};
constexpr User stranger{61004, 61004};

class Users : public OneRegion {
 protected:
  void SetUp() override {
    if (::geteuid() != 0) GTEST_SKIP() << "needs root";
    open_to_everyone(scratch);
    fs::permissions(scratch.memory_dir(), fs::perms::sticky_bit, fs::perm_options::add);
    as(owner, [&] { set(open(), "x", 1); });
  }

  static void as(User user, const std::function<void()>& work) {
    in_processes(1, [&](int) {
      become(user.id, user.group);
      work();
    });
  }

  void change_all(gid_t group, mode_t mode) const {
    const auto change = [&](const fs::path& file, mode_t to) {
      require(::chown(file.c_str(), owner.id, group) == 0 && ::chmod(file.c_str(), to) == 0,
              "root may");
    };
    change(path(), mode | 0111);
    for (const fs::path& file : fs::directory_iterator{path()}) change(file, mode);
  }

  /// `first` opens the region, `work` runs, and `first` closes it.
  void while_open_by(User first, const std::function<void()>& work) const {
    const Steps steps;
    Process opener{[&] {
      become(first.id, first.group);
      const Region region = open();
      steps.reach(1);
      steps.await(2);
    }};
    await([&] { return steps.current() == 1 || opener.try_wait(); });
    work();
    steps.reach(2);
    EXPECT_EQ(opener.wait(), 0);
  }

  void expect_to_share(User first, User second) const {
    while_open_by(first, [&] { as(second, [&] { create_many(open(), 1, Blob<500'000>{1}); }); });
  }

  void expect_the_memory_to_be_closed_to(User user) const {
    as(user, [&] {
      require(!fs::is_empty(scratch.memory_dir()), "there is memory");
      for (const fs::path& file : fs::directory_iterator{scratch.memory_dir()}) {
        require(::access(file.c_str(), R_OK) != 0 && ::access(file.c_str(), W_OK) != 0,
                "it is closed");
      }
    });
  }
};

TEST_F(Users, TheOwnerJoinsRoot) {
  expect_to_share(root, owner);
  fs::remove(path() / "shmtx.lock");
  expect_to_share(root, owner);
  while_open_by(root, [&] { expect_the_memory_to_be_closed_to(stranger); });
}

TEST_F(Users, AnOwnerOutsideTheFilesGroupSharesWithItsMembers) {
  change_all(team, 0664);
  expect_to_share(owner, member);
  expect_to_share(member, owner);
  while_open_by(owner, [&] { expect_the_memory_to_be_closed_to(stranger); });
  while_open_by(owner, [&] { expect_the_memory_to_be_closed_to({stranger.id, owner.group}); });
}

TEST_F(Users, EveryoneMayUseFilesThatAreOpenToAll) {
  change_all(0, 0666);
  expect_to_share(stranger, member);
}

TEST_F(Users, AClosedDirectoryAboveKeepsTheMemoryClosedToo) {
  change_all(0, 0666);
  ASSERT_EQ(::chown(scratch.path().c_str(), owner.id, team), 0);
  ASSERT_EQ(::chmod(scratch.path().c_str(), 0710), 0);
  expect_to_share(owner, member);
  while_open_by(member, [&] { expect_the_memory_to_be_closed_to(stranger); });
}

TEST_F(Users, AnAclAdmitsThoseThatItNames) {
  const std::string entries = fmt::format("u:{}:rwX,g:{}:rwX", stranger.id, team);
  if (Process::spawn({"setfacl", "-R", "-m", entries, path()}, "/dev/null").wait() != 0) {
    GTEST_SKIP() << "needs setfacl and a file system with ACLs";
  }
  expect_to_share(owner, stranger);
  expect_to_share(stranger, member);
  while_open_by(stranger, [&] { expect_the_memory_to_be_closed_to({61005, owner.group}); });
}

TEST_F(Users, WhoeverLeavesLastFreesTheMemory) {
  change_all(team, 0660);
  const Steps steps;
  std::optional<Process> last;
  while_open_by(member, [&] {
    last.emplace([&] {
      become(other_member.id, other_member.group);
      const Region region = open();
      steps.reach(1);
      steps.await(2);
    });
    steps.await(1);
  });
  steps.reach(2);
  EXPECT_EQ(last->wait(), 0);
  for (const auto& file : fs::directory_iterator{scratch.memory_dir()})
    EXPECT_EQ(file.file_size(), 0U);
  as(member, [&] { open(); });
  EXPECT_TRUE(fs::is_empty(scratch.memory_dir())) << "their owner removes the empty files";
}

TEST_F(Users, AProcessThatHasGivenUpRootGoesOn) {
  in_processes(1, [&](int) {
    const Region region = open();
    become(stranger.id, stranger.group);
    create_many(region, 4, Blob<500'000>{1});
  });
  EXPECT_EQ(open().stats().objects, 6U);
}

}  // namespace
}  // namespace shmtx::test
