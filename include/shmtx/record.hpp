#pragma once

#include <algorithm>
#include <array>
#include <string_view>
#include <tuple>
#include <type_traits>

#include <shmtx/detail/object_type.hpp>
#include <shmtx/detail/record_wire.hpp>

namespace shmtx::detail {

/// Leads a call of `shmtx_record` to the namespace of `T`, and to no base class's fields.
template <class T>
struct RecordTag {};

/// The fields of a record with the same tag cannot be told apart.
constexpr FieldTag tag_of(std::string_view field) { return FieldTag{hash_name(field) & tag_mask}; }

template <class Member>
struct FieldEntry {
  constexpr FieldEntry(std::string_view field, Member pointer)
      : name(field), tag(tag_of(field)), member(pointer) {}

  std::string_view name;
  FieldTag tag;
  Member member;
};

template <class... Members>
struct RecordEntry {
  constexpr explicit RecordEntry(std::string_view record, FieldEntry<Members>... entries)
      : name(record), fields(entries...) {}

  constexpr bool has_distinct_tags() const {
    using Tags = std::array<FieldTag, sizeof...(Members)>;
    Tags tags = std::apply([](const auto&... field) { return Tags{field.tag...}; }, fields);
    std::sort(tags.begin(), tags.end());
    return std::adjacent_find(tags.begin(), tags.end()) == tags.end();
  }

  std::string_view name;
  std::tuple<FieldEntry<Members>...> fields;
};

/// Ask this only inside function bodies. Where a struct holds a container of itself, the
/// container's class is instantiated before the `SHMTX_RECORD` is seen.
template <class T>
concept Record = requires { shmtx_record(RecordTag<T>{}); };

template <Record T>
inline constexpr auto record_of = shmtx_record(RecordTag<T>{});

}  // namespace shmtx::detail

/// Makes a struct a record: an element of `Map`, `Queue` or `Vector` that may hold text and lists,
/// and whose fields may change from one version of a program to the next. Write it after the
/// struct, in the same namespace, with the names of the fields to store:
///
///     SHMTX_RECORD(User, name, tags, credit);
///
/// A field is an integer, `float`, `double`, `bool`, enum, `std::string`, `Ref`, container handle,
/// `std::chrono` duration, time point or `year_month_day`, or another record; or a `std::vector`,
/// `array`, `optional`, `map`, `pair` or `tuple` of those. The struct must be
/// default-constructible: a field that a stored record lacks keeps its default.
#define SHMTX_RECORD(Type, ...)                                                         \
  [[maybe_unused]] constexpr auto shmtx_record(::shmtx::detail::RecordTag<Type>) {      \
    return ::shmtx::detail::RecordEntry{                                                \
        #Type __VA_OPT__(SHMTX_DETAIL_RESCAN(SHMTX_DETAIL_FIELDS(Type, __VA_ARGS__)))}; \
  }                                                                                     \
  static_assert(shmtx_record(::shmtx::detail::RecordTag<Type>{}).has_distinct_tags(),   \
                "two fields of " #Type " are the same, or their names have one hash; rename one")

// A macro cannot call itself. So each step leaves the next call unfinished, and every scan of the
// text finishes one more. These scans are enough for 256 fields.
#define SHMTX_DETAIL_FIELDS(Type, field, ...)         \
  , ::shmtx::detail::FieldEntry(#field, &Type::field) \
        __VA_OPT__(SHMTX_DETAIL_NEXT SHMTX_DETAIL_CALL(Type, __VA_ARGS__))
#define SHMTX_DETAIL_NEXT() SHMTX_DETAIL_FIELDS
#define SHMTX_DETAIL_CALL ()
#define SHMTX_DETAIL_RESCAN(...) SHMTX_DETAIL_64(SHMTX_DETAIL_64(SHMTX_DETAIL_64(__VA_ARGS__)))
#define SHMTX_DETAIL_64(...) \
  SHMTX_DETAIL_16(SHMTX_DETAIL_16(SHMTX_DETAIL_16(SHMTX_DETAIL_16(__VA_ARGS__))))
#define SHMTX_DETAIL_16(...) \
  SHMTX_DETAIL_4(SHMTX_DETAIL_4(SHMTX_DETAIL_4(SHMTX_DETAIL_4(__VA_ARGS__))))
#define SHMTX_DETAIL_4(...) \
  SHMTX_DETAIL_1(SHMTX_DETAIL_1(SHMTX_DETAIL_1(SHMTX_DETAIL_1(__VA_ARGS__))))
#define SHMTX_DETAIL_1(...) __VA_ARGS__
