#include "storage/file.hpp"

#include "storage/fence.hpp"
#include "storage/overlay.hpp"
#include "support/intercept.hpp"
#include "support/region_test.hpp"

namespace shmtx::test {
namespace {

using detail::Caching;
using detail::WriteMode;

detail::Bytes text_bytes(std::string_view text) { return std::as_bytes(std::span{text}); }

TEST(Files, ALongBatchIsWrittenWholeByEitherBackEnd) {
  for (const bool use_io_uring : {true, false}) {
    const Scratch scratch;
    const auto directory = detail::open_directory(scratch.path(), {.use_io_uring = use_io_uring});
    std::string expected(1000, '\0');
    std::vector<detail::Write> writes;
    for (std::size_t i = expected.size(); i > 0; i -= 2) {
      expected[i - 1] = static_cast<char>('a' + i % 26);
      writes.push_back({i - 1, text_bytes(expected).subspan(i - 1, 1)});
    }
    directory->create("file", Caching::buffered)->write(writes, WriteMode::cached);
    EXPECT_EQ(read_file(scratch / "file"), expected);
  }
}

TEST(Files, ShortWritesAreResumedAndCounted) {
  const Scratch scratch;
  const auto directory =
      intercept(detail::open_directory(scratch.path()), [](IoCall call, const auto& proceed) {
        if (call.kind != IoCall::Kind::write) return proceed(call);
        const auto [offset, bytes] = call.writes.front();
        const detail::Write shorter{offset, bytes.first(std::min<std::size_t>(bytes.size(), 2))};
        call.writes = {&shorter, 1};
        return proceed(call);
      });
  const auto file = directory->create("file", Caching::buffered);
  detail::IoCounters counters{};
  file->count_into(counters);
  file->write(std::array<detail::Write, 2>{{{5, text_bytes("world")}, {0, text_bytes("hello")}}},
              WriteMode::forced);
  EXPECT_EQ(read_file(scratch / "file"), "helloworld");
  EXPECT_EQ(counters.written_bytes, 10U);
  EXPECT_EQ(counters.forces, 6U);
}

TEST(Files, AFenceExcludesOtherDescriptionsAndTimesOut) {
  const Scratch scratch;
  const auto directory = detail::open_directory(scratch.path());
  detail::SharedFile first{directory->create("file", Caching::buffered)};
  detail::SharedFile second{directory->open("file", Caching::buffered)};
  {
    const detail::Fence held{first, {}};
    EXPECT_ERROR(timeout, "file", const detail::Fence other(second, detail::Deadline::after(5ms)));
  }
  const std::atomic<std::uint32_t> stopped = 1;
  second.stop_when(&stopped);
  EXPECT_ERROR(io, "no longer", const detail::Fence other(second, {}));
}

TEST(Files, AnOverlayShowsItsChangesAndMakesNone) {
  const Scratch scratch;
  write_file(scratch / "file", "original text");
  const auto files = detail::overlay(detail::open_directory(scratch.path(), {.read_only = true}));
  files->rename("file", "renamed");
  const auto file = files->open("renamed", Caching::buffered);
  file->write(0, text_bytes("O"), WriteMode::forced);
  file->truncate(8);
  file->allocate(10);
  std::string shown(20, '?');
  shown.resize(file->read(0, std::as_writable_bytes(std::span{shown})));
  EXPECT_EQ(shown, std::string("Original\0\0", 10));
  EXPECT_THAT(files->list(), ElementsAre("renamed"));
  EXPECT_EQ(read_file(scratch / "file"), "original text");
}

}  // namespace
}  // namespace shmtx::test
