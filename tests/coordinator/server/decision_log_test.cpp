#include "coordinator/server/decision_log.hpp"

#include "base/checksum.hpp"
#include "base/codec.hpp"
#include "support/expect.hpp"
#include "support/scratch.hpp"

namespace shmtx::detail::two_phase {
namespace {

class DecisionLogFile : public testing::Test {
 protected:
  static constexpr std::uint64_t room = 8 * page_bytes;

  void write(const DecisionRecord& change, WriteMode mode) {
    decisions.apply(change);
    log.append({&change, 1}, mode, decisions);
  }

  void decide(Sequence sequence) { write(record::Decided{sequence, {site}}, WriteMode::forced); }
  std::string contents() const { return test::read_file(scratch / decision_log_name); }
  static RecoveredDecisions parse(const std::string& bytes) {
    return parse_decision_log(bytes, "log");
  }
  bool is_ours(const DecisionState& other) const {
    return other.log == decisions.log && encode(other.snapshot()) == encode(decisions.snapshot());
  }

  test::Scratch scratch{test::Scratch::Medium::memory};
  std::unique_ptr<Directory> files = open_directory(scratch.path(), {.use_io_uring = false});
  Site site{SiteKind::region, 1, "/region"};
  DecisionState decisions{.log = LogIdentity{42}};
  DecisionLog log{*files, decisions, room};
};

TEST_F(DecisionLogFile, StaysSmallAndKeepsWhatIsUnacknowledged) {
  decide(1);
  for (Sequence sequence = 2; sequence < 300; ++sequence) {
    decide(sequence);
    write(record::Acknowledged{sequence, site}, WriteMode::cached);
    ASSERT_TRUE(is_ours(read_decision_log(*files).value().decisions));
  }
  EXPECT_EQ(contents().size(), room + page_bytes);
  EXPECT_EQ(files->list(), std::vector<std::string>{decision_log_name});
  EXPECT_EQ(parse(contents()).decisions.unacknowledged.size(), 1U);
  EXPECT_EQ(parse(contents()).decisions.outcome(299), Decision::commit);
}

TEST_F(DecisionLogFile, IsWrittenAnewOnceItHasBeenReplacedByACopy) {
  decide(1);
  std::filesystem::rename(scratch / decision_log_name, scratch / "aside");
  std::filesystem::copy(scratch / "aside", scratch / decision_log_name);
  decide(2);
  EXPECT_TRUE(is_ours(parse(contents()).decisions));
}

TEST_F(DecisionLogFile, AnyByteFlippedAfterASealIsHarmlessOrCorrupt) {
  decide(1);
  decide(2);
  write(record::Acknowledged{1, site}, WriteMode::cached);
  log.seal(decisions);
  std::string bytes = contents();
  int refused = 0;
  for (std::size_t i = 0; i < bytes.size(); i += i % page_bytes < 256 ? 1 : page_bytes - 256) {
    bytes[i] ^= 0x10;
    const auto error = test::error_of([&] { EXPECT_TRUE(is_ours(parse(bytes).decisions)) << i; });
    if (error) {
      ++refused;
      EXPECT_THAT(error->what(), testing::HasSubstr("'log' is damaged at offset"));
    }
    bytes[i] ^= 0x10;
  }
  EXPECT_GT(refused, 200);
}

TEST_F(DecisionLogFile, ATornLastGroupIsDroppedAndReported) {
  decide(1);
  decide(2);
  std::string bytes = contents();
  EXPECT_FALSE(parse(bytes).dropped_tail_offset);
  bytes[2 * page_bytes + 40] ^= 1;
  EXPECT_EQ(parse(bytes).dropped_tail_offset, 2 * page_bytes);
  EXPECT_EQ(parse(bytes).decisions.outcome(1), Decision::commit);
  EXPECT_EQ(parse(bytes).decisions.outcome(2), std::nullopt);
}

TEST_F(DecisionLogFile, ATruncatedFileIsCorrupt) {
  decide(1);
  for (const std::size_t size : {std::size_t{0}, std::size_t{47}, page_bytes, room}) {
    EXPECT_ERROR(corrupt, "cut short", parse(contents().substr(0, size)));
  }
}

TEST_F(DecisionLogFile, ANewerVersionIsIncompatible) {
  std::string bytes = contents();
  bytes[8] = 2;
  bytes.replace(40, 8, encode(checksum(bytes_of_text(bytes).first(40))));
  EXPECT_ERROR(incompatible, "format version 2", parse(bytes));
}

}  // namespace
}  // namespace shmtx::detail::two_phase
