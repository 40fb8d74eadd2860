// Makes the `TypeDescription` of a C++ type.
#pragma once

#include <algorithm>
#include <string>
#include <vector>

#include <shmtx/detail/type_traits.hpp>
#include <shmtx/record.hpp>

namespace shmtx::detail {

/// The records that a type is inside, outermost first.
using Enclosing = std::vector<const void*>;

TypeDescription describe_plain(const ObjectType& type);
std::string describe_tick(std::intmax_t numerator, std::intmax_t denominator);

template <Handle T>
TypeDescription describe_handle(bool with_fields);

template <class T>
TypeDescription describe_field(Enclosing& enclosing);

template <class... Parts>
TypeDescription describe_parts(Sort sort, [[maybe_unused]] Enclosing& enclosing) {
  return {sort, 0, {describe_field<Parts>(enclosing)...}};
}

template <Record T>
TypeDescription describe_record(Enclosing& enclosing) {
  const auto outer = std::find(enclosing.rbegin(), enclosing.rend(), &record_of<T>);
  if (outer != enclosing.rend()) {
    return {Sort::enclosing_record, static_cast<std::uint32_t>(outer - enclosing.rbegin())};
  }
  TypeDescription record{Sort::record, 0, {}, std::string{record_of<T>.name}};
  enclosing.push_back(&record_of<T>);
  const auto add = [&]<class Field, class Owner>(const FieldEntry<Field Owner::*>& field) {
    record.parts.emplace_back(describe_field<Field>(enclosing)).field = field.name;
  };
  std::apply([&](const auto&... field) { (add(field), ...); }, record_of<T>.fields);
  enclosing.pop_back();
  return record;
}

template <class Clock>
constexpr const char* clock_name() {
  if constexpr (std::is_same_v<Clock, std::chrono::system_clock>) return "system_clock";
  if constexpr (std::is_same_v<Clock, std::chrono::steady_clock>) return "steady_clock";
  if constexpr (std::is_same_v<Clock, std::chrono::file_clock>) return "file_clock";
  if constexpr (std::is_same_v<Clock, std::chrono::local_t>) return "local_t";
  return "another clock";
}

template <class T>
TypeDescription describe_field(Enclosing& enclosing) {
  TypeDescription type;
  if constexpr (Record<T>) {
    type = describe_record<T>(enclosing);
  } else if constexpr (std::is_same_v<T, bool> || std::is_same_v<T, char>) {
    type = {std::is_same_v<T, bool> ? Sort::boolean : Sort::character, 1};
  } else if constexpr (Integer<T>) {
    type = {counts_as_signed<T> ? Sort::signed_integer : Sort::unsigned_integer, sizeof(T)};
  } else if constexpr (Floating<T>) {
    type = {Sort::floating, sizeof(T)};
  } else if constexpr (std::is_enum_v<T>) {
    type = describe_parts<std::underlying_type_t<T>>(Sort::enumeration, enclosing);
  } else if constexpr (std::is_same_v<T, std::string>) {
    type.sort = Sort::string;
  } else if constexpr (is_instance<T, Ref>) {
    type.sort = Sort::ref;
  } else if constexpr (Handle<T>) {
    type = describe_handle<T>(false);
  } else if constexpr (std::is_same_v<T, std::chrono::year_month_day>) {
    type.sort = Sort::date;
  } else if constexpr (Duration<T>) {
    type = describe_parts<typename T::rep>(Sort::duration, enclosing);
    type.name = describe_tick(T::period::num, T::period::den);
  } else if constexpr (TimePoint<T>) {
    type = describe_parts<typename T::duration>(Sort::time_point, enclosing);
    type.name = clock_name<typename T::clock>();
  } else if constexpr (is_instance<T, std::vector>) {
    type = describe_parts<typename T::value_type>(Sort::list, enclosing);
  } else if constexpr (is_std_array<T>) {
    type = describe_parts<typename T::value_type>(Sort::array, enclosing);
    type.size = std::tuple_size_v<T>;
  } else if constexpr (is_instance<T, std::optional>) {
    type = describe_parts<typename T::value_type>(Sort::optional, enclosing);
  } else if constexpr (is_instance<T, std::map>) {
    type =
        describe_parts<typename T::key_type, typename T::mapped_type>(Sort::dictionary, enclosing);
  } else if constexpr (Tuple<T>) {
    type = [&]<template <class...> class Template, class... Parts>(Template<Parts...>*) {
      return describe_parts<Parts...>(Sort::tuple, enclosing);
    }(static_cast<T*>(nullptr));
  } else {
    static_assert(never<T>,
                  "a record cannot have a field of this type: see SHMTX_RECORD. A struct needs an "
                  "SHMTX_RECORD of its own");
  }
  return type;
}

/// A container keeps the fields of its own records, so a handle to it leaves them out.
template <class T>
TypeDescription describe_element([[maybe_unused]] bool with_fields) {
  Enclosing enclosing;
  if constexpr (Record<T>) {
    if (with_fields) return describe_field<T>(enclosing);
    return {Sort::record, 0, {}, std::string{record_of<T>.name}};
  } else if constexpr (Integer<T> || Floating<T> || std::is_same_v<T, std::string> ||
                       is_instance<T, Ref> || Handle<T>) {
    return describe_field<std::remove_cv_t<T>>(enclosing);
  } else {
    return describe_plain(type_of<T>);
  }
}

template <Handle T>
TypeDescription describe_handle(bool with_fields) {
  using Parts = HandleParts<T>;
  TypeDescription type{Parts::sort};
  if constexpr (!std::is_void_v<typename Parts::Key>) {
    Enclosing enclosing;
    type.parts.push_back(describe_field<std::remove_cv_t<typename Parts::Key>>(enclosing));
  }
  if constexpr (Parts::sort != Sort::set) {
    type.parts.push_back(describe_element<typename Parts::Element>(with_fields));
  }
  return type;
}

}  // namespace shmtx::detail
