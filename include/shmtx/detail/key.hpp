// Turns keys into bytes that sort as the keys do.
#pragma once

#include <bit>
#include <cstring>
#include <string>
#include <string_view>

#include <shmtx/detail/type_traits.hpp>

namespace shmtx::detail {

/// An element's or a key's bytes. Those that a container gives out last as long as a `const T&`.
using Raw = std::string_view;

/// An integer or a string by itself is a simple key. Every other is composite.
template <class K>
concept SimpleKey = Integer<K> || std::same_as<K, std::string>;

/// The lowest `size` bytes of a number, the most significant first.
void append_key_number(std::string& key, std::uint64_t number, std::size_t size);
/// With its zero bytes escaped and an end mark, so that it sorts before every longer text.
void append_key_text(std::string& key, std::string_view text);
/// These two take from the front of `rest`, and throw `corrupt` if it has too little.
std::uint64_t take_key_number(Raw& rest, std::size_t size);
std::string take_key_text(Raw& rest);

/// Flipping it makes negative numbers sort first.
template <Integer T>
inline constexpr std::uint64_t sign_bit = std::uint64_t{counts_as_signed<T>} << (8 * sizeof(T) - 1);

template <class T>
void append_key_part(std::string& key, const T& part) {
  if constexpr (Integer<T>) {
    append_key_number(key, widen(part) ^ sign_bit<T>, sizeof(T));
  } else if constexpr (std::is_same_v<T, std::string>) {
    append_key_text(key, part);
  } else if constexpr (std::is_enum_v<T>) {
    append_key_part(key, static_cast<std::underlying_type_t<T>>(part));
  } else if constexpr (is_instance<T, Ref>) {
    append_key_part(key, std::bit_cast<std::uint64_t>(part));
  } else if constexpr (Duration<T>) {
    append_key_part(key, part.count());
  } else if constexpr (TimePoint<T>) {
    append_key_part(key, part.time_since_epoch());
  } else if constexpr (is_std_array<T>) {
    for (const auto& item : part) append_key_part(key, item);
  } else if constexpr (Tuple<T>) {
    std::apply([&](const auto&... item) { (append_key_part(key, item), ...); }, part);
  } else {
    static_assert(never<T>,
                  "a key is an integer, std::string, enum, Ref, duration or time point, or a "
                  "std::tuple, std::pair or std::array of those");
  }
}

template <class T>
T take_key_part(Raw& rest) {
  if constexpr (Integer<T>) {
    return static_cast<T>(take_key_number(rest, sizeof(T)) ^ sign_bit<T>);
  } else if constexpr (std::is_same_v<T, std::string>) {
    return take_key_text(rest);
  } else if constexpr (std::is_enum_v<T>) {
    return static_cast<T>(take_key_part<std::underlying_type_t<T>>(rest));
  } else if constexpr (is_instance<T, Ref>) {
    return std::bit_cast<T>(take_key_part<std::uint64_t>(rest));
  } else if constexpr (Duration<T>) {
    return T{take_key_part<typename T::rep>(rest)};
  } else if constexpr (TimePoint<T>) {
    return T{take_key_part<typename T::duration>(rest)};
  } else {
    T parts{};
    const auto take = [&]<class Item>(Item& item) { item = take_key_part<Item>(rest); };
    if constexpr (is_std_array<T>) {
      for (auto& item : parts) take(item);
    } else {
      std::apply([&](auto&... item) { (take(item), ...); }, parts);
    }
    return parts;
  }
}

template <class K>
struct Key {
  using Argument = const K&;

  explicit Key(const K& key) { append_key_part(stored_, key); }
  Raw bytes() const { return stored_; }
  static K decode(Raw bytes) { return take_key_part<K>(bytes); }

 private:
  std::string stored_;
};

/// Whatever its width, an integer by itself takes eight bytes.
template <Integer K>
struct Key<K> {
  using Argument = K;
  static constexpr std::uint64_t sign = counts_as_signed<K> ? std::uint64_t{1} << 63 : 0;

  explicit Key(K key) : stored_(__builtin_bswap64(widen(key) ^ sign)) {}
  Raw bytes() const { return {reinterpret_cast<const char*>(&stored_), sizeof stored_}; }

  static K decode(Raw bytes) {
    std::uint64_t stored = 0;
    std::memcpy(&stored, bytes.data(), sizeof stored);
    return static_cast<K>(__builtin_bswap64(stored) ^ sign);
  }

 private:
  std::uint64_t stored_;
};

template <>
struct Key<std::string> {
  using Argument = std::string_view;

  explicit Key(std::string_view key) : key_(key) {}
  Raw bytes() const { return key_; }
  static std::string decode(Raw bytes) { return std::string{bytes}; }

 private:
  Raw key_;
};

[[noreturn]] void fail_prefix_out_of_range();

/// Appends what the caller gave for a part of a key, as if it had been converted to that part.
template <class Part, class Given>
void append_given_part(std::string& key, const Given& given) {
  if constexpr (std::is_same_v<Part, std::string>) {
    append_key_text(key, given);
  } else {
    static_assert(std::is_convertible_v<const Given&, Part>,
                  "this is not the type of that part of the key");
    if constexpr (Integer<Part>) {
      static_assert(!std::is_floating_point_v<Given>, "that part of the key is an integer");
      if constexpr (Integer<Given>) {
        if (std::cmp_not_equal(+given, +static_cast<Part>(given))) fail_prefix_out_of_range();
      }
    }
    append_key_part(key, static_cast<Part>(given));
  }
}

/// The bytes that all keys start with which have this text, or these parts, at their front.
template <class K, class... Given>
std::string key_prefix(const Given&... given) {
  std::string prefix;
  if constexpr (std::is_same_v<K, std::string>) {
    static_assert(sizeof...(Given) == 1, "the prefix of a string key is one string");
    prefix = std::string_view{given...};
  } else {
    static_assert(Tuple<K>, "only string, tuple and pair keys have prefixes");
    static_assert(sizeof...(Given) <= std::tuple_size_v<K>, "the key has fewer parts than that");
    [&]<std::size_t... Index>(std::index_sequence<Index...>) {
      (append_given_part<std::tuple_element_t<Index, K>>(prefix, given), ...);
    }(std::index_sequence_for<Given...>{});
  }
  return prefix;
}

/// The least bytes that come after all which start so. Unset if there are none.
std::optional<std::string> key_after_prefix(std::string prefix);

}  // namespace shmtx::detail
