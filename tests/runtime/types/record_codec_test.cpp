// Records as bytes, with no region.
#include <gmock/gmock.h>

#include <shmtx/detail/field.hpp>

#include "runtime/types/evolution.hpp"
#include "support/expect.hpp"

namespace shmtx::test::record_codec {
namespace {

template <class T>
std::string encoded(const T& value) {
  detail::RecordWriter out;
  detail::write_field(out, value);
  return std::string{out.bytes()};
}

template <class T>
std::optional<T> decoded(std::string_view bytes) {
  detail::RecordReader in{bytes};
  const T value = detail::read_part<T>(in);
  return in.failed() ? std::nullopt : std::optional{value};
}

struct Point {
  std::int64_t x = 0;
  std::string label;
};
SHMTX_RECORD(Point, x, label);

TEST(RecordBytes, AreAsTheFormatSays) {
  using namespace std::string_literals;
  const auto tag = [](std::string_view name) {
    const auto bits = static_cast<std::uint32_t>(detail::tag_of(name));
    return std::string(reinterpret_cast<const char*>(&bits), 3);
  };
  EXPECT_EQ(encoded(Point{-300, "hi"}),
            "\xc2" + tag("x") + "\x39\x2b\x01" + tag("label") + "\x62hi");
  EXPECT_EQ(encoded(std::map<bool, std::optional<char>>{{true, 'a'}}), "\xa1\x01\x81\x18\x61");
  EXPECT_EQ(encoded(std::array<std::uint8_t, 2>{0, 255}), "\x62\x00\xff"s);
}

TEST(RecordBytes, AnIntegerIsReadByAnyTypeThatHoldsItsValue) {
  constexpr std::int64_t least = std::numeric_limits<std::int64_t>::min();
  EXPECT_EQ(decoded<std::int64_t>(encoded(least)), least);
  EXPECT_EQ(decoded<std::uint64_t>(encoded(~std::uint64_t{0})), ~std::uint64_t{0});
  EXPECT_EQ(decoded<std::int64_t>(encoded(~std::uint64_t{0})), std::nullopt);
  EXPECT_EQ(decoded<std::int8_t>(encoded(-128)), -128);
  EXPECT_EQ(decoded<std::int8_t>(encoded(-129)), std::nullopt);
  EXPECT_EQ(decoded<std::int8_t>(encoded(128)), std::nullopt);
  EXPECT_EQ(decoded<std::uint32_t>(encoded(-1)), std::nullopt);
  EXPECT_EQ(decoded<std::vector<int>>(encoded(std::vector<std::uint8_t>{200})), std::vector{200});
  EXPECT_EQ(decoded<std::vector<std::uint8_t>>(encoded(std::vector{256})), std::nullopt);
}

TEST(RecordBytes, EveryTruncationFails) {
  const std::string bytes =
      encoded(std::vector<Point>{{1 << 30, "one"}, {2, std::string(40, 't')}});
  for (std::size_t size = 0; size < bytes.size(); ++size) {
    EXPECT_FALSE(decoded<std::vector<Point>>(bytes.substr(0, size))) << size;
  }
}

struct Tree {
  std::vector<Tree> children;
};
SHMTX_RECORD(Tree, children);

TEST(RecordBytes, NestingAndSizeHaveLimits) {
  Tree tree;
  for (std::size_t depth = 1; depth < limits::record_depth; ++depth) tree = Tree{{tree}};
  EXPECT_TRUE(decoded<Tree>(encoded(tree)));
  EXPECT_ERROR(limit_exceeded, "nested", encoded(Tree{{tree}}));
  EXPECT_ERROR(limit_exceeded, "split it",
               encoded(Point{0, std::string(2 * limits::object_bytes, 'x')}));
}

TEST(Descriptions, ComeBackFromTheirBytes) {
  using Type = std::tuple<Tree, std::array<std::chrono::sys_seconds, 2>, std::map<char, float>>;
  detail::Enclosing enclosing;
  const detail::TypeDescription type = detail::describe_field<Type>(enclosing);
  EXPECT_EQ(to_text(type),
            "tuple<record Tree, array<time_point<system_clock, duration<int64, seconds>>, 2>, "
            "map<char, float>>");
  const std::string bytes = encode_description(type);
  EXPECT_EQ(detail::decode_description(bytes), type);
  EXPECT_EQ(detail::decode_description(bytes + '\0'), std::nullopt);
  EXPECT_EQ(
      detail::decode_description(detail::encode_description({detail::Sort::enclosing_record})),
      std::nullopt);
}

}  // namespace
}  // namespace shmtx::test::record_codec
