// Finds a pointer, `string_view` or `span` among the members of a plain struct.
//
// C++ cannot list a struct's members. But it can ask whether `T{{}, {}, probe}` would compile,
// where the probe converts only to addresses. That sees the first 64 members of an aggregate, and
// of the aggregates inside it. It misses those of a class with constructors or private members.
#pragma once

#include <type_traits>

#include <shmtx/detail/object_type.hpp>

namespace shmtx::detail {

/// `Outer` are the structs that are being searched already.
template <class T, class... Outer>
consteval bool holds_address();

template <class... Outer>
struct AddressProbe {
  template <class Member>
    requires(!(std::is_same_v<Member, Outer> || ...) && requires { sizeof(Member); } &&
             holds_address<Member, Outer...>())
  operator Member() const;
};

/// A member that takes this too takes anything, and says nothing by taking the probe.
struct NoAddress {};

#define SHMTX_DETAIL_AT(...)                                      \
  (                                                               \
      requires { T{__VA_ARGS__ AddressProbe<T, Outer...>{}}; } && \
      !requires { T{__VA_ARGS__ NoAddress{}}; })
#define SHMTX_DETAIL_AT_4(...)                                        \
  SHMTX_DETAIL_AT(__VA_ARGS__) || SHMTX_DETAIL_AT(__VA_ARGS__{}, ) || \
      SHMTX_DETAIL_AT(__VA_ARGS__{}, {}, ) || SHMTX_DETAIL_AT(__VA_ARGS__{}, {}, {}, )
#define SHMTX_DETAIL_AT_16(...)                                                           \
  SHMTX_DETAIL_AT_4(__VA_ARGS__) || SHMTX_DETAIL_AT_4(__VA_ARGS__ SHMTX_DETAIL_SKIP_4) || \
      SHMTX_DETAIL_AT_4(__VA_ARGS__ SHMTX_DETAIL_SKIP_4 SHMTX_DETAIL_SKIP_4) ||           \
      SHMTX_DETAIL_AT_4(__VA_ARGS__ SHMTX_DETAIL_SKIP_4 SHMTX_DETAIL_SKIP_4 SHMTX_DETAIL_SKIP_4)
#define SHMTX_DETAIL_SKIP_4 {}, {}, {}, {},
#define SHMTX_DETAIL_SKIP_16 \
  SHMTX_DETAIL_SKIP_4 SHMTX_DETAIL_SKIP_4 SHMTX_DETAIL_SKIP_4 SHMTX_DETAIL_SKIP_4

template <class T, class... Outer>
concept HasAddressMember =
    SHMTX_DETAIL_AT_16() || SHMTX_DETAIL_AT_16(SHMTX_DETAIL_SKIP_16) ||
    SHMTX_DETAIL_AT_16(SHMTX_DETAIL_SKIP_16 SHMTX_DETAIL_SKIP_16) ||
    SHMTX_DETAIL_AT_16(SHMTX_DETAIL_SKIP_16 SHMTX_DETAIL_SKIP_16 SHMTX_DETAIL_SKIP_16);

#undef SHMTX_DETAIL_AT
#undef SHMTX_DETAIL_AT_4
#undef SHMTX_DETAIL_AT_16
#undef SHMTX_DETAIL_SKIP_4
#undef SHMTX_DETAIL_SKIP_16

template <class T, class... Outer>
consteval bool holds_address() {
  using Bare = std::remove_cv_t<std::remove_all_extents_t<T>>;
  if constexpr (is_address<Bare> || !std::is_aggregate_v<Bare>) {
    return is_address<Bare>;
  } else if constexpr (requires {
                         std::tuple_size<Bare>::value;
                         typename Bare::value_type;
                       }) {
    return holds_address<typename Bare::value_type, Outer...>();
  } else {
    return HasAddressMember<Bare, Outer...>;
  }
}

/// An address by itself is refused outright, by `describe_type`.
template <class T>
concept HoldsAddress = std::is_class_v<T> && holds_address<T>();

}  // namespace shmtx::detail

/// Marks the overloads that take such a struct. Being overloads, they draw the warning at the
/// caller's line, where it is not hidden as one in a system header would be.
#define SHMTX_DETAIL_WARN_OF_ADDRESS                                                      \
  [[deprecated(                                                                           \
      "this struct holds a pointer, string_view or span, which means nothing in another " \
      "process; give it a std::string or std::vector and SHMTX_RECORD, or a Ref")]]
