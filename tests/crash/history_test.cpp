#include "crash/history.hpp"

#include <gmock/gmock.h>

namespace shmtx::crash {
namespace {

using Use = RecordedRun::Use;
using testing::HasSubstr;

constexpr std::int64_t unanswered = RecordedRun::never;

Use reads(std::uint32_t key, std::uint32_t saw) { return {key, saw, false}; }
Use writes(std::uint32_t key, std::uint32_t saw) { return {key, saw, true}; }

RecordedRun ran(std::int64_t began, std::int64_t acknowledged, std::initializer_list<Use> uses) {
  RecordedRun run{began, acknowledged, uses.size()};
  std::ranges::copy(uses, run.uses.begin());
  return run;
}

std::string verdict(const std::vector<RecordedRun>& history,
                    const std::vector<std::uint32_t>& last) {
  return find_anomaly(history, last).value_or("serializable");
}

TEST(HistoryChecker, AcceptsOverlapsRerunsAndUnansweredCommits) {
  EXPECT_EQ(verdict({ran(0, 10, {writes(0, 0)}), ran(1, unanswered, {writes(0, 0)}),
                     ran(2, unanswered, {writes(0, 1), writes(1, 0)}),
                     ran(5, 20, {reads(0, 0), reads(1, 0)}), ran(30, 40, {reads(1, 3)})},
                    {3, 3}),
            "serializable");
}

TEST(HistoryChecker, FindsALostUpdate) {
  EXPECT_THAT(verdict({ran(0, 9, {writes(0, 0)}), ran(1, 8, {writes(0, 0)})}, {2}),
              HasSubstr("lost"));
}

TEST(HistoryChecker, FindsHalfACommit) {
  EXPECT_THAT(verdict({ran(0, unanswered, {writes(0, 0), writes(1, 0)})}, {1, 0}),
              HasSubstr("lost"));
}

TEST(HistoryChecker, FindsADirtyRead) {
  EXPECT_THAT(verdict({ran(0, unanswered, {writes(0, 0)}), ran(1, 2, {reads(0, 1)})}, {0}),
              HasSubstr("never committed"));
}

TEST(HistoryChecker, FindsWriteSkew) {
  EXPECT_THAT(
      verdict({ran(0, 9, {reads(0, 0), writes(1, 0)}), ran(1, 8, {reads(1, 0), writes(0, 0)})},
              {2, 1}),
      HasSubstr("cycle"));
}

TEST(HistoryChecker, FindsAFracturedReadEvenInARunThatWasThrownAway) {
  EXPECT_THAT(verdict({ran(0, 9, {writes(0, 0), writes(1, 0)}),
                       ran(1, unanswered, {reads(0, 0), reads(1, 1)})},
                      {1, 1}),
              HasSubstr("cycle"));
}

TEST(HistoryChecker, FindsAStaleReadThatOnlyRealTimeForbids) {
  EXPECT_EQ(verdict({ran(0, 5, {writes(0, 0)}), ran(4, 9, {reads(0, 0)})}, {1}), "serializable");
  EXPECT_THAT(verdict({ran(0, 5, {writes(0, 0)}), ran(6, 9, {reads(0, 0)})}, {1}),
              HasSubstr("cycle"));
}

TEST(HistoryChecker, FindsAValueFromNowhere) {
  EXPECT_THAT(verdict({ran(0, 5, {writes(0, 0)})}, {7}), HasSubstr("no run wrote"));
}

}  // namespace
}  // namespace shmtx::crash
