#include <grp.h>
#include <sys/stat.h>
#include <unistd.h>

#include <csignal>
#include <set>

#include "base/checksum.hpp"
#include "support/region_test.hpp"
#include "support/sandbox.hpp"

namespace shmtx::test {
namespace {

namespace fs = std::filesystem;

class Open : public OneRegion {};

std::set<std::string> names_in(const fs::path& directory) {
  std::set<std::string> names;
  for (const auto& entry : fs::directory_iterator{directory}) names.insert(entry.path().filename());
  return names;
}

TEST_F(Open, RefusesAFile) {
  write_file(path(), "precious");
  EXPECT_ERROR(incompatible, path().native() + "' is not a directory", open());
  EXPECT_EQ(read_file(path()), "precious");
}

TEST_F(Open, RefusesADirectoryWithOtherFilesAndAddsNone) {
  fs::create_directory(path());
  write_file(path() / "thesis.tex", "precious");
  EXPECT_ERROR(incompatible, "holds other files", open());
  EXPECT_THAT(names_in(path()), ElementsAre("thesis.tex"));
}

TEST_F(Open, TakesAnEmptyDirectoryOrMakesParents) {
  fs::create_directories(path() / "lost+found");
  write_file(path() / ".gitkeep", "");
  set(open(), "x", 1);
  write_file(path() / "notes.txt", "beside a region, this does no harm");
  EXPECT_EQ(get(open(), "x"), 1);
  set(Region::open(scratch / "a/b/c/", options), "x", 2);
  EXPECT_EQ(get(Region::open(scratch / "a/b/c", options), "x"), 2);
}

TEST_F(Open, RefusesBadOptions) {
  EXPECT_ERROR(misuse, "not a path", Region::open("", options));
  EXPECT_ERROR(misuse, "flush_interval", Region::open(path(), {.flush_interval = 0ms}));
  EXPECT_ERROR(misuse, "no value", Region::open(path(), {.strategy = static_cast<Strategy>(9)}));
  EXPECT_FALSE(fs::exists(path()));
  EXPECT_ERROR(io, "nowhere", Region::open(path(), {.memory_dir = scratch / "nowhere"}));
}

TEST_F(Open, SaysWhenPermissionIsDenied) {
  set(open(), "x", 1);
  fs::permissions(scratch.path(), fs::perms::owner_all | fs::perms::others_exec);
  fs::permissions(path(), fs::perms::none);
  in_processes(1, [&](int) {
    drop_privileges();
    require(fails_with(Errc::io, "Permission denied", [&] { open(); }), "opening is denied");
  });
  fs::permissions(path(), fs::perms::owner_all);
  EXPECT_EQ(get(open(), "x"), 1);
}

TEST_F(Open, RefusesANewerFormatAndChangesNothing) {
  set(open(), "x", 1);
  std::string image = read_file(path() / "shmtx.image");
  auto root = detail::load<detail::Root>(reinterpret_cast<const std::byte*>(image.data()));
  ++root.version;
  root.checksum = detail::own_checksum(root);
  std::memcpy(image.data(), &root, sizeof root);
  write_file(path() / "shmtx.image", image);
  EXPECT_ERROR(incompatible, "format version 3", open());
  EXPECT_EQ(read_file(path() / "shmtx.image"), image);
  EXPECT_THAT(names_in(scratch.memory_dir()), IsEmpty());
}

void expect_modes(const fs::path& directory, unsigned mode, gid_t group) {
  EXPECT_FALSE(fs::is_empty(directory));
  for (const auto& entry : fs::directory_iterator{directory}) {
    struct stat status{};
    ASSERT_EQ(::stat(entry.path().c_str(), &status), 0);
    EXPECT_EQ(status.st_mode & 0777, mode) << entry.path();
    EXPECT_EQ(status.st_gid, group) << entry.path();
  }
}

TEST_F(Open, FilesArePrivateWhateverTheUmask) {
  ::umask(0);
  const Region region = open();
  EXPECT_EQ(fs::status(path()).permissions(), fs::perms::owner_all);
  expect_modes(path(), 0600, ::getegid());
  expect_modes(scratch.memory_dir(), 0600, ::getegid());
}

TEST_F(Open, AGroupIsGivenAccessAndRemembered) {
  ::umask(077);
  const gid_t group = ::geteuid() == 0 ? unprivileged_id : ::getegid();
  options.group = group;
  set(open(), "x", 1);
  options.group.reset();
  open_to_everyone(scratch);

  const Steps steps;
  Process member{[&] {
    drop_privileges();
    steps.await(1);
    set(open(), "x", 2);
  }};
  const Region region = open();
  expect_modes(path(), 0660, group);
  expect_modes(scratch.memory_dir(), 0660, group);
  steps.reach(1);
  EXPECT_EQ(member.wait(), 0);
  EXPECT_EQ(get(region, "x"), 2);
}

TEST_F(Open, TheLastToLeaveRemovesTheMemoryAndTheNextSweepsUpAfterTheDead) {
  Process victim{[&] {
    const Region region = Region::open(scratch / "another", options);
    kill_self();
  }};
  ASSERT_EQ(victim.wait(), -SIGKILL);
  EXPECT_FALSE(fs::is_empty(scratch.memory_dir()));
  write_file(scratch.memory_dir() / "shmtx-not-ours.control", "");
  open();
  EXPECT_THAT(names_in(scratch.memory_dir()), ElementsAre("shmtx-not-ours.control"));
}

TEST_F(Open, TwiceInOneProcessOnceThroughALink) {
  std::optional<Region> direct = open();
  fs::create_directory_symlink(path(), scratch / "link");
  const Region linked = Region::open(scratch / "link", options);
  direct->atomically([&](Transaction& tx) {
    at(tx, "x") = 1;
    EXPECT_EQ(get(linked, "x"), 1);
  });
  direct.reset();
  set(linked, "x", 2);
  EXPECT_EQ(get(open(), "x"), 2);
  EXPECT_THAT(audit(linked), IsEmpty());
}

TEST_F(Open, AJoinerFollowsTheMemoryDirectoryInUse) {
  const Steps steps;
  Process joiner{[&] {
    steps.await(1);
    set(Region::open(path(), {.memory_dir = scratch.path()}), "x", 1, deferred);
  }};
  const Region region = open();
  steps.reach(1);
  EXPECT_EQ(joiner.wait(), 0);
  EXPECT_EQ(get(region, "x"), 1);
}

TEST_F(Open, NeverRecoversUnderThoseWhoAreAttached) {
  const Steps steps;
  Process joiner{[&] {
    steps.await(1);
    require(fails_with(Errc::unavailable, "their memory", [&] { open(); }), "no memory is refused");
    fs::remove(path() / "shmtx.lock");
    require(fails_with(Errc::corrupt, "shmtx.lock", [&] { open(); }), "no lock file is refused");
  }};
  {
    const Region region = open();
    for (const auto& entry : fs::directory_iterator{scratch.memory_dir()}) fs::remove(entry);
    steps.reach(1);
    EXPECT_EQ(joiner.wait(), 0);
    set(region, "x", 1);
  }
  EXPECT_EQ(get(open(), "x"), 1);
}

TEST_F(Open, ACopyAMoveAndARemakeEachGetTheRightMemory) {
  set(open(), "x", 1);
  fs::copy(path(), scratch / "copy");
  const Region original = open();
  fs::copy(path() / "shmtx.lock", scratch / "copy", fs::copy_options::overwrite_existing);
  const Region copy = Region::open(scratch / "copy", options);
  set(original, "x", 2);
  EXPECT_EQ(get(copy, "x"), 1);

  fs::rename(path(), scratch / "moved");
  const Region remade = open();
  set(original, "x", 3);
  EXPECT_EQ(get(remade, "x"), 0);
  set(detail::open_region(scratch / "moved", options, {.visit = true}), "y", 3);
  EXPECT_EQ(get(original, "y"), 3) << "a new attachment finds the moved region's memory";

  set(remade, "x", 4);
  fs::remove_all(path());
  EXPECT_EQ(get(open(), "x"), 0);
}

TEST_F(Open, LoadsInParallelARegionOfMixedSizesWithGaps) {
  using Large = std::array<Number, 400'000>;  // So that some lie across what two tasks read.
  constexpr std::size_t rounds = 5;
  constexpr std::size_t small_per_round = 3000;
  std::vector<Ref<Large>> large;
  std::vector<Ref<Number>> small;
  open().atomically([&](Transaction& tx) {
    for (std::size_t round = 0; round < rounds; ++round) {
      tx.write(large.emplace_back(tx.create<Large>())).fill(static_cast<Number>(round + 1));
      for (std::size_t i = 0; i < small_per_round; ++i) {
        small.push_back(tx.create<Number>(static_cast<Number>(small.size())));
      }
    }
  });
  open().atomically([&](Transaction& tx) {
    for (std::size_t i = 0; i < small.size(); i += 2) tx.destroy(small[i]);
  });

  const Region region = open();
  EXPECT_THAT(audit(region), IsEmpty());
  EXPECT_EQ(region.stats().objects, rounds + small.size() / 2);
  region.read([&](const View& view) {
    for (std::size_t round = 0; round < rounds; ++round) {
      EXPECT_EQ(std::ranges::count(view.read(large[round]), round + 1), std::tuple_size_v<Large>);
    }
    for (std::size_t i = 1; i < small.size(); i += 2) ASSERT_EQ(view.read(small[i]), i);
  });
}

TEST_F(Open, SettingsAreRememberedAndChangeOnlyWhenAlone) {
  EXPECT_EQ(open().stats().strategy, Strategy::automatic);
  EXPECT_EQ(open().stats().deadlock_policy, DeadlockPolicy::detect);
  RegionOptions changed = options;
  changed.strategy = Strategy::shadow_paging;
  changed.deadlock_policy = DeadlockPolicy::wait_die;
  set(Region::open(path(), changed), "x", 1);

  const Region region = open();
  EXPECT_EQ(region.stats().strategy, Strategy::shadow_paging);
  EXPECT_EQ(region.stats().deadlock_policy, DeadlockPolicy::wait_die);
  EXPECT_EQ(get(Region::open(path(), changed), "x"), 1);
  changed.deadlock_policy = DeadlockPolicy::timeout;
  EXPECT_ERROR(incompatible, "deadlock policy wait_die", Region::open(path(), changed));
  changed.strategy = Strategy::wal;
  EXPECT_ERROR(incompatible, "strategy shadow_paging", Region::open(path(), changed));
}

}  // namespace
}  // namespace shmtx::test
