// Tests for the sorts of type that keys and fields can have.
#pragma once

#include <array>
#include <chrono>
#include <concepts>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <tuple>
#include <type_traits>
#include <utility>
#include <vector>

#include <shmtx/detail/description.hpp>
#include <shmtx/detail/object_type.hpp>

namespace shmtx::detail {

template <class T, template <class...> class Template>
inline constexpr bool is_instance = false;
template <template <class...> class Template, class... Arguments>
inline constexpr bool is_instance<Template<Arguments...>, Template> = true;

template <class T>
inline constexpr bool is_std_array = false;
template <class T, std::size_t Size>
inline constexpr bool is_std_array<std::array<T, Size>> = true;

template <class T>
concept Integer = std::integral<T> && sizeof(T) <= sizeof(std::uint64_t);
template <class T>
concept Floating = std::same_as<T, float> || std::same_as<T, double>;
template <class T>
concept Tuple = is_instance<T, std::tuple> || is_instance<T, std::pair>;
template <class T>
concept Duration = is_instance<T, std::chrono::duration>;
template <class T>
concept TimePoint = is_instance<T, std::chrono::time_point>;
template <class T>
concept Handle = kind_of<T> == Kind::container;

/// Each container specialises this, with its `sort`, and its `Key` and `Element` types.
template <class T>
struct HandleParts;

/// For a `static_assert` that is to fail only if its branch is instantiated.
template <class T>
inline constexpr bool never = false;

/// Sign-extended, for the types that count as signed.
template <Integer T>
constexpr std::uint64_t widen(T value) {
  if constexpr (counts_as_signed<T>) {
    return static_cast<std::uint64_t>(std::int64_t{static_cast<std::make_signed_t<T>>(value)});
  } else {
    return value;
  }
}

}  // namespace shmtx::detail
