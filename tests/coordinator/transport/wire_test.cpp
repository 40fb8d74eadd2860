#include <rapidcheck/gtest.h>

#include "base/codec.hpp"
#include "coordinator/client/recovery_info.hpp"
#include "coordinator/protocol/transaction_names.hpp"
#include "coordinator/transport/wire.hpp"
#include "support/expect.hpp"

namespace shmtx::detail::two_phase {
namespace {

using namespace std::string_literals;

std::string sample_stream() {
  const TransactionId id{LogIdentity{0xabc}, 5};
  const Enlistment who{BranchId{3}, {SiteKind::resource, 3, "a\0b"s}};
  const Cause cause{Errc::conflict, "why"};
  std::string bytes;
  for (const Request& message : std::vector<Request>{
           request::Begin{RequestId{1}, 2}, request::Enter{RequestId{1}, id, who, 2},
           request::Leave{RequestId{1}, id, who.branch, 2},
           request::Commit{RequestId{1}, id, {who, who}}, request::Abort{RequestId{1}, id, cause},
           request::Inquire{RequestId{1}, id},
           request::Vote{id, who.branch, Ballot::unknown, cause},
           request::Acknowledge{id, who.site, true}, request::Offer{"name"}}) {
    append_frame(bytes, message);
  }
  return bytes;
}

/// Parses `bytes` in pieces, and writes the messages again.
std::string echo(std::string_view bytes, std::size_t piece) {
  WireParser parser;
  std::string again;
  for (std::size_t at = 0; at < bytes.size(); at += piece) {
    parser.feed(bytes.substr(at, piece));
    while (const auto message = parser.next_request()) append_frame(again, *message);
  }
  return again;
}

TEST(Wire, MessagesSurviveAnyCutOfTheStream) {
  const std::string bytes = sample_stream();
  for (std::size_t piece = 1; piece <= bytes.size(); ++piece) ASSERT_EQ(echo(bytes, piece), bytes);
}

TEST(Wire, VersionOneKeepsItsBytes) {
  std::string bytes;
  append_greeting(bytes, LogIdentity{9});
  append_frame(bytes,
               request::Acknowledge{{LogIdentity{9}, 2}, {SiteKind::resource, 3, "pg"}, true});
  EXPECT_EQ(bytes,
            "shmtx2PC\1\0\0\0\0\0\0\0\x09\0\0\0\0\0\0\0"
            "\x21\0\0\0\7\x09\0\0\0\0\0\0\0\2\0\0\0\0\0\0\0\1\3\0\0\0\0\0\0\0\2\0\0\0pg\1"s);
  EXPECT_EQ(encode_recovery_info({"/c", {SiteKind::region, 4, "/r"}, {}, 6}),
            "c1\2\0\0\0/c\0\4\0\0\0\0\0\0\0\2\0\0\0/r\0\0\0\0\6\0\0\0\0\0\0\0"s);
}

TEST(Wire, AnOversizedMessageIsRefusedBeforeItArrives) {
  EXPECT_ERROR(incompatible, "the limit is", echo("\1\0\x10\0"s, 4));
}

TEST(Wire, AStrangerIsToldApartByItsGreeting) {
  WireParser parser;
  parser.feed("GET / HTTP/1.1\r\nHost: localhost\r\n");
  EXPECT_ERROR(incompatible, "does not speak", parser.next_greeting());
}

RC_GTEST_PROP(Wire, DamagedBytesAreRefusedOrMeanWhatTheySay, ()) {
  std::string bytes = sample_stream();
  for (int changes = *rc::gen::inRange(1, 4); changes > 0; --changes) {
    bytes[*rc::gen::resize(100, rc::gen::inRange<std::size_t>(0, bytes.size()))] =
        *rc::gen::arbitrary<char>();
  }
  std::string again;
  const std::optional<Error> error = test::error_of([&] { again = echo(bytes, 7); });
  const bool sound = error ? error->code() == Errc::incompatible : bytes.starts_with(again);
  RC_ASSERT(sound);
}

TEST(GlobalNames, ATokenWithAnyCharacterChangedIsRefused) {
  const std::string token = to_text(GlobalToken{{LogIdentity{~0ULL}, 1234}, 5678});
  ASSERT_EQ(parse_token(token).value().id.sequence, 1234U);
  ASSERT_EQ(parse_token(token).value().age, 5678U);
  for (std::size_t i = 0; i < token.size(); ++i) {
    std::string changed = token;
    changed[i] = changed[i] == '1' ? '2' : '1';
    EXPECT_FALSE(parse_token(changed)) << changed;
    EXPECT_FALSE(parse_token(token.substr(0, i)));
  }
}

TEST(GlobalNames, ABranchNameBelongsToOneResource) {
  const std::string name = branch_name({{LogIdentity{1}, 2}, BranchId{3}}, "ours");
  EXPECT_EQ(parse_branch_name(name, "ours").value().branch, BranchId{3});
  EXPECT_FALSE(parse_branch_name(name, "theirs"));
  EXPECT_FALSE(parse_branch_name(name + "0", "ours"));
}

}  // namespace
}  // namespace shmtx::detail::two_phase
