#include "storage/disk_space.hpp"

#include <fcntl.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/syscall.h>

#include <fstream>

#include "support/intercept.hpp"
#include "support/region_test.hpp"
#include "support/sandbox.hpp"

namespace shmtx::test {
namespace {

using detail::Descriptor;
using detail::page_bytes;

TEST(DiskSpace, GrowingWithoutFallocateNeverTouchesWhatOthersHaveWritten) {
  constexpr std::size_t writers = 4;
  constexpr std::size_t pages = 4000;
  const Scratch scratch{Scratch::Medium::memory};
  write_file(scratch / "file", "");
  const std::string ones(page_bytes, '\xff');
  in_processes(writers, [&](int writer) {
    refuse_system_call(SYS_fallocate, EOPNOTSUPP);
    const Descriptor file = Descriptor::open(scratch / "file", O_RDWR);
    for (auto page = static_cast<std::size_t>(writer); page < pages; page += writers) {
      detail::grow_file(file, (page + 1) * page_bytes);
      require(
          ::pwrite(file.get(), ones.data(), page_bytes, static_cast<off_t>(page * page_bytes)) > 0,
          "a page is written");
    }
  });
  EXPECT_GE(read_file(scratch / "file").append(1, '\0').find('\0'), pages * page_bytes);
}

TEST(DiskSpace, GrowingTakesSmallerStepsWhileSignalsUndoLargeOnes) {
  const Scratch scratch{Scratch::Medium::memory};
  in_processes(1, [&](int) {
    for (unsigned bit = 1U << 16; bit != 0; bit <<= 1) {
      refuse_system_call(SYS_fallocate, EINTR, {{3, bit, bit}});
    }
    detail::grow_file(Descriptor::open(scratch / "file", O_RDWR | O_CREAT), 20 << 20);
  });
  EXPECT_EQ(std::filesystem::file_size(scratch / "file"), 20U << 20);
}

TEST(DiskSpace, HolesAreFilledAndDataIsKept) {
  for (const auto medium : {Scratch::Medium::disk, Scratch::Medium::memory}) {
    const Scratch scratch{medium};
    in_processes(2, [&](int without_fallocate) {
      const auto path = scratch / std::to_string(without_fallocate);
      if (without_fallocate != 0) refuse_system_call(SYS_fallocate, EOPNOTSUPP);
      const Descriptor file = Descriptor::open(path, O_RDWR | O_CREAT);
      for (off_t at = 0; at < 300; ++at)
        require(::pwrite(file.get(), "x", 1, at * 20'000) == 1, "it writes");
      std::filesystem::resize_file(path, 8 << 20);
      const std::string before = read_file(path);
      detail::reallocate_file(file);
      require(file.status().st_blocks * 512 >= 8 << 20, "all of it has room");
      require(read_file(path) == before, "it reads the same");
    });
  }
}

/// A region on a real file system of its own.
class RealFileSystem : public EachStrategy {
 protected:
  using Block = Blob<60'000>;

  static void shell(const std::string& command) {
    require(Process::spawn({"sh", "-c", command}).wait() == 0, command + " succeeds");
  }

  void on(const std::string& type, const char* size, const std::function<void()>& work) const {
    const auto works = [](const std::string& test) {
      return Process::spawn({"sh", "-c", test}, "/dev/null").wait() == 0;
    };
    if (::geteuid() != 0 || !namespaces_available() ||
        !works(fmt::format("command -v mkfs.{0} && grep -qw {0} /proc/filesystems && losetup -f",
                           type))) {
      GTEST_SKIP() << "needs root, loop devices and " << type;
    }
    in_processes(1, [&](int) {
      require(enter_namespaces(CLONE_NEWNS), "a namespace can be made");
      shell(fmt::format("truncate -s {2} '{0}' && mkfs.{3} -q '{0}' && mount -o loop '{0}' '{1}'",
                        (scratch.memory_dir() / "volume").native(), scratch.path().native(), size,
                        type));
      work();
    });
  }

  static void overwrite(const Region& region, int turn) {
    region.atomically([&](Transaction& tx) {
      tx.write(tx.root<Block>(std::to_string(turn % 20))).fill(static_cast<unsigned char>(turn));
    });
  }

  static void overwrite_all(const Region& region, int from) {
    for (int turn = from; turn < from + 20; ++turn) overwrite(region, turn);
  }

  void require_turn(int turn) const {
    open().read([&](const View& view) {
      require(view.read(*view.find<Block>(std::to_string(turn % 20))).back() == turn,
              "the last commit is there");
    });
  }

  void fill_the_disk() const {
    const Descriptor filler = Descriptor::open(scratch / "filler", O_CREAT | O_WRONLY);
    for (off_t at = 0, step = 64 << 20; step >= 1024;) {
      ::fallocate(filler.get(), 0, at, step) == 0 ? at += step : step /= 2;
    }
  }

  void overwrite_on_a_full_disk() const {
    {
      const Region region = open();
      fill_the_disk();
      for (const int from : {20, 40, 60}) overwrite_all(region, from);
    }
    require_turn(79);
  }

  std::string copy_command(const char* flag) const {
    return fmt::format("cp -a {1} '{0}' '{0}.copy'", path().native(), flag);
  }
};

INSTANTIATE_TEST_SUITE_P(, RealFileSystem, all_strategies, NameOfParameter{});

TEST_P(RealFileSystem, Ext3HasNoFallocateAndHoldsARegion) {
  on("ext3", "32M", [&] {
    for (const int from : {0, 20}) overwrite_all(open(), from);
    require_turn(39);
  });
}

TEST_P(RealFileSystem, ASparseCopyGetsItsRoomBack) {
  on("ext4", "32M", [&] {
    overwrite_all(open(), 0);
    shell(copy_command("--sparse=always"));
    std::filesystem::remove_all(path());
    std::filesystem::rename(scratch / "region.copy", path());
    overwrite_on_a_full_disk();
  });
}

TEST_P(RealFileSystem, AReflinkedRegionGetsItsRoomBack) {
  on("xfs", "300M", [&] {
    overwrite_all(open(), 0);
    shell(copy_command("--reflink=always"));
    overwrite_on_a_full_disk();
  });
}

TEST_P(RealFileSystem, AReflinkedRegionOnAFullDiskIsRefusedUntilThereIsRoom) {
  on("xfs", "300M", [&] {
    overwrite_all(open(), 0);
    shell(copy_command("--reflink=always"));
    fill_the_disk();
    require(fails_with(Errc::no_space, "make room", [&] { open(); }), "opening is refused");
    std::filesystem::remove(scratch / "filler");
    require_turn(19);
  });
}

/// As open(2) demands of a program that may fork.
TEST(DirectIo, UsesNoPrivateMemory) {
  const auto is_shared = [](const void* address) {
    std::ifstream maps{"/proc/self/maps"};
    const auto at = reinterpret_cast<std::uintptr_t>(address);
    for (std::string line; std::getline(maps, line);) {
      if (at < std::stoull(line.substr(line.find('-') + 1), nullptr, 16)) {
        return line[line.find(' ') + 4] == 's';
      }
    }
    return false;
  };
  int checked = 0;
  const auto check = [&](const IoCall& call, const auto& proceed) {
    if (!call.writes.empty() && !call.file.starts_with(detail::image_name)) {
      ++checked;
      EXPECT_TRUE(is_shared(call.writes.front().bytes.data())) << call.file;
    }
    return proceed(call);
  };
  for (const Strategy strategy : {Strategy::wal, Strategy::intention_list}) {
    const Scratch scratch;
    create_many(detail::open_region(scratch / "region", scratch.options(strategy),
                                    intercepted(check, {.background_threads = false})),
                2, Blob<100'000>{1});
  }
  EXPECT_GT(checked, 10);
}

}  // namespace
}  // namespace shmtx::test
