#include <gtest/gtest.h>

#include <chrono>
#include <shmtx/shmtx.hpp>

namespace shmtx::test::addresses {
namespace {

using detail::HoldsAddress;

template <class Member>
struct After {
  std::array<char, 100'000> text;
  int numbers[300];
  Ref<int> ref;
  Map<int, After> handle;
  std::chrono::sys_seconds time{};
  std::optional<bool> flag;
  Member member;
  bool last = true;
};

struct Base {
  void* context;
};
struct Derived : Base {
  int number;
};

struct TakesAnything {
  TakesAnything() = default;
  template <class Anything>
  TakesAnything(Anything /*anything*/) {}
};

struct MadeFromText {
  MadeFromText() = default;
  MadeFromText(const char* /*text*/) {}
};

struct Empty {};

template <class... Members>
constexpr int found = (HoldsAddress<After<Members>> + ...);

TEST(Addresses, AreFoundInPlainStructsAndNothingElseIsTakenForOne) {
  EXPECT_EQ((found<const char*, std::string_view, std::span<int>, void (*)(), int* [2], Derived,
                   After<After<char*>>, std::array<Base, 2>>),
            8);
  EXPECT_EQ((found<bool, std::uintptr_t, TakesAnything, MadeFromText, std::optional<MadeFromText>,
                   Empty, After<int>, Queue<Base>, Ref<Base>>),
            0);
}

}  // namespace
}  // namespace shmtx::test::addresses
