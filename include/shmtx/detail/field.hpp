// Writes and reads the fields of records. describe.hpp refuses the types that these lack.
#pragma once

#include <bit>
#include <cstddef>
#include <limits>

#include <shmtx/detail/type_traits.hpp>
#include <shmtx/record.hpp>

namespace shmtx::detail {

template <class T>
void write_field(RecordWriter& out, const T& value);
template <class T>
void read_field(RecordReader& in, T& value);

/// A sequence of these is stored as bytes.
template <class T>
concept Octet = std::same_as<T, unsigned char> || std::same_as<T, char> ||
                std::same_as<T, char8_t> || std::same_as<T, std::byte>;

template <Floating T>
using BitsOf = std::conditional_t<sizeof(T) == 4, std::uint32_t, std::uint64_t>;

/// A date is its year, month and day in one number, so that one which is not `ok()` comes back too.
inline std::int32_t pack_date(std::chrono::year_month_day date) {
  return int{date.year()} * 65536 +
         static_cast<int>(unsigned{date.month()} << 8 | unsigned{date.day()});
}

inline std::chrono::year_month_day unpack_date(std::int32_t packed) {
  const auto low = static_cast<unsigned>(packed);
  return {std::chrono::year{packed >> 16}, std::chrono::month{low >> 8 & 255U},
          std::chrono::day{low & 255U}};
}

/// An integer is stored as its value, whatever its width. That is what lets a field be widened.
template <Integer T>
void write_integer(RecordWriter& out, T value) {
  const std::uint64_t bits = widen(value);
  const bool negative = counts_as_signed<T> && bits >> 63 != 0;
  out.head(negative ? Wire::negative : Wire::natural, negative ? ~bits : bits);
}

template <Integer T>
T integer_from(RecordReader& in, Head head) {
  constexpr std::uint64_t most =
      std::is_same_v<T, bool> ? 1 : ~std::uint64_t{0} >> (64 - 8 * sizeof(T) + counts_as_signed<T>);
  const bool negative = counts_as_signed<T> && head.wire == Wire::negative;
  if (head.number > most || (head.wire != Wire::natural && !negative)) in.fail();
  return static_cast<T>(negative ? ~head.number : head.number);
}

template <class Sequence>
void write_sequence(RecordWriter& out, const Sequence& items) {
  using Item = typename Sequence::value_type;
  if constexpr (Octet<Item>) {
    out.text({reinterpret_cast<const char*>(items.data()), items.size()});
  } else {
    out.head(Wire::list, items.size());
    for (const auto& item : items) write_field<Item>(out, item);
  }
}

/// Bytes and a list of integers stand for each other, since the items may have been widened.
template <class Sequence>
void read_sequence(RecordReader& in, Sequence& items) {
  using Item = typename Sequence::value_type;
  const Head head = in.head();
  constexpr bool takes_bytes = Integer<Item> || std::is_enum_v<Item>;
  const bool has_bytes = takes_bytes && head.wire == Wire::bytes;
  const std::size_t count = in.count(head, has_bytes ? Wire::bytes : Wire::list);
  if constexpr (is_std_array<Sequence>) {
    if (count != items.size()) return in.fail();
  } else {
    items.clear();
    items.resize(count);
  }
  if constexpr (takes_bytes) {
    if (has_bytes) {
      const std::string_view bytes = in.text(head);
      for (std::size_t i = 0; i < count; ++i) {
        items[i] = static_cast<Item>(static_cast<unsigned char>(bytes[i]));
      }
      return;
    }
  }
  for (std::size_t i = 0; i < count; ++i) {
    if constexpr (std::is_same_v<Item, bool>) {
      items[i] = integer_from<bool>(in, in.head());
    } else {
      read_field(in, items[i]);
    }
  }
}

template <Record T>
void write_record(RecordWriter& out, const T& value) {
  std::apply(
      [&](const auto&... field) {
        out.enter_record(sizeof...(field));
        ((out.tag(field.tag), write_field(out, value.*field.member)), ...);
      },
      record_of<T>.fields);
  out.leave_record();
}

/// One pass over the program's fields reads them all, if they were stored in the same order.
template <Record T>
void read_record(RecordReader& in, T& value) {
  std::size_t left = in.enter_record();
  const auto read_if_next = [&](const auto& field) {
    if (left == 0 || !in.take_tag(field.tag)) return;
    --left;
    read_field(in, value.*field.member);
  };
  while (left > 0 && !in.failed()) {
    const std::size_t before = left;
    std::apply([&](const auto&... field) { (read_if_next(field), ...); }, record_of<T>.fields);
    if (left != before) continue;
    in.skip_field();
    --left;
  }
  in.leave_record();
}

template <class T>
void write_field(RecordWriter& out, const T& value) {
  if constexpr (Record<T>) {
    write_record(out, value);
  } else if constexpr (std::is_same_v<T, char>) {
    write_integer(out, static_cast<unsigned char>(value));
  } else if constexpr (Integer<T>) {
    write_integer(out, value);
  } else if constexpr (Floating<T>) {
    out.head(Wire::floating, std::bit_cast<BitsOf<T>>(value));
  } else if constexpr (std::is_enum_v<T>) {
    write_field(out, static_cast<std::underlying_type_t<T>>(value));
  } else if constexpr (std::is_same_v<T, std::string>) {
    out.text(value);
  } else if constexpr (is_instance<T, Ref> || Handle<T>) {
    write_integer(out, std::bit_cast<std::uint64_t>(value));
  } else if constexpr (std::is_same_v<T, std::chrono::year_month_day>) {
    write_integer(out, pack_date(value));
  } else if constexpr (Duration<T>) {
    write_field(out, value.count());
  } else if constexpr (TimePoint<T>) {
    write_field(out, value.time_since_epoch());
  } else if constexpr (is_instance<T, std::vector> || is_std_array<T>) {
    write_sequence(out, value);
  } else if constexpr (is_instance<T, std::optional>) {
    out.head(Wire::list, value ? 1 : 0);
    if (value) write_field(out, *value);
  } else if constexpr (is_instance<T, std::map>) {
    out.head(Wire::dictionary, value.size());
    for (const auto& [key, mapped] : value) {
      write_field(out, key);
      write_field(out, mapped);
    }
  } else if constexpr (Tuple<T>) {
    out.head(Wire::list, std::tuple_size_v<T>);
    std::apply([&](const auto&... part) { (write_field(out, part), ...); }, value);
  }
}

template <class Part>
Part read_part(RecordReader& in) {
  Part part{};
  read_field(in, part);
  return part;
}

template <class T>
void read_field(RecordReader& in, T& value) {
  if constexpr (Record<T>) {
    read_record(in, value);
  } else if constexpr (std::is_same_v<T, char>) {
    value = static_cast<char>(read_part<unsigned char>(in));
  } else if constexpr (Integer<T>) {
    value = integer_from<T>(in, in.head());
  } else if constexpr (Floating<T>) {
    const Head head = in.head();
    if (head.wire != Wire::floating) in.fail();
    value = std::bit_cast<T>(static_cast<BitsOf<T>>(head.number));
  } else if constexpr (std::is_enum_v<T>) {
    value = static_cast<T>(read_part<std::underlying_type_t<T>>(in));
  } else if constexpr (std::is_same_v<T, std::string>) {
    value = in.text();
  } else if constexpr (is_instance<T, Ref> || Handle<T>) {
    value = std::bit_cast<T>(read_part<std::uint64_t>(in));
  } else if constexpr (std::is_same_v<T, std::chrono::year_month_day>) {
    value = unpack_date(read_part<std::int32_t>(in));
  } else if constexpr (Duration<T>) {
    value = T{read_part<typename T::rep>(in)};
  } else if constexpr (TimePoint<T>) {
    value = T{read_part<typename T::duration>(in)};
  } else if constexpr (is_instance<T, std::vector> || is_std_array<T>) {
    read_sequence(in, value);
  } else if constexpr (is_instance<T, std::optional>) {
    const std::size_t count = in.count(Wire::list);
    value.reset();
    if (count > 1) in.fail();
    if (count == 1) read_field(in, value.emplace(typename T::value_type{}));
  } else if constexpr (is_instance<T, std::map>) {
    value.clear();
    for (std::size_t count = in.count(Wire::dictionary); count > 0; --count) {
      read_field(in, value.try_emplace(value.end(), read_part<typename T::key_type>(in))->second);
    }
  } else if constexpr (Tuple<T>) {
    if (in.count(Wire::list) != std::tuple_size_v<T>) in.fail();
    std::apply([&](auto&... part) { (read_field(in, part), ...); }, value);
  }
}

}  // namespace shmtx::detail
