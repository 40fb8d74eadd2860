#include "runtime/types/description.hpp"

#include <fmt/format.h>

#include "base/bytes.hpp"
#include "base/text.hpp"

namespace shmtx::detail {

namespace {

/// Of nested types. No compiler would get through a deeper one.
constexpr std::size_t most_description_levels = 256;

void write_description(RecordWriter& out, const TypeDescription& type) {
  for (const std::uint32_t number : {std::uint32_t{raw(type.sort)}, type.size, type.alignment}) {
    out.head(Wire::natural, number);
  }
  out.text(type.name);
  out.text(type.field);
  out.head(Wire::list, type.parts.size());
  for (const TypeDescription& part : type.parts) write_description(out, part);
}

/// `records` counts those that the type is inside.
bool is_well_formed(const TypeDescription& type, std::size_t records) {
  const std::size_t parts = type.parts.size();
  switch (type.sort) {
    case Sort::signed_integer:
    case Sort::unsigned_integer:
    case Sort::floating:
      return parts == 0 && type.size <= 8 && std::has_single_bit(type.size);
    case Sort::enclosing_record:
      return parts == 0 && type.size < records;
    case Sort::dictionary:
    case Sort::map:
      return parts == 2;
    case Sort::tuple:
    case Sort::record:
      return true;
    default:
      return parts == (type.sort < Sort::enumeration ? 0 : 1);
  }
}

TypeDescription read_description(RecordReader& in, std::size_t levels, std::size_t records) {
  const auto number = [&](std::uint32_t most) {
    const Head head = in.head();
    if (head.wire != Wire::natural || head.number > most) in.fail();
    return in.failed() ? 0 : static_cast<std::uint32_t>(head.number);
  };
  TypeDescription type{static_cast<Sort>(number(raw(Sort::last))), number(~0U)};
  type.alignment = number(~0U);
  type.name = in.text();
  type.field = in.text();
  if (levels == 0) in.fail();
  for (std::size_t parts = in.count(Wire::list); parts > 0 && !in.failed(); --parts) {
    type.parts.push_back(read_description(in, levels - 1, records + (type.sort == Sort::record)));
  }
  if (!is_well_formed(type, records)) in.fail();
  return type;
}

std::string tick_in_words(const std::string& tick) {
  for (const auto& [ratio, words] : std::initializer_list<std::pair<std::string_view, const char*>>{
           {"1/1000000000", "nanoseconds"},
           {"1/1000000", "microseconds"},
           {"1/1000", "milliseconds"},
           {"1/1", "seconds"},
           {"60/1", "minutes"},
           {"3600/1", "hours"},
           {"86400/1", "days"}}) {
    if (tick == ratio) return words;
  }
  return printable(tick) + " s";
}

}  // namespace

TypeDescription describe_plain(const ObjectType& type) {
  return {Sort::plain,
          static_cast<std::uint32_t>(type.size),
          {},
          std::string{type.name},
          static_cast<std::uint32_t>(type.alignment)};
}

std::string describe_tick(std::intmax_t numerator, std::intmax_t denominator) {
  return fmt::format("{}/{}", numerator, denominator);
}

std::string encode_description(const TypeDescription& type) {
  RecordWriter out;
  write_description(out, type);
  return std::string{out.bytes()};
}

std::optional<TypeDescription> decode_description(std::string_view bytes) {
  RecordReader in{bytes};
  TypeDescription type = read_description(in, most_description_levels, 0);
  if (in.failed() || in.position() != bytes.data() + bytes.size()) return std::nullopt;
  return type;
}

std::string shape_in_words(std::size_t size, std::size_t alignment, Kind kind) {
  constexpr std::array<std::string_view, 8> kinds{
      "plain data", "signed integer", "unsigned integer", "floating point", "string",
      "Ref",        "container",      "internal"};
  const std::string length = size > 0 ? fmt::format("{} bytes", size) : "any size";
  return fmt::format("{}, {}, aligned to {}", kinds[raw(kind)], length, alignment);
}

std::string to_text(const TypeDescription& type) {
  constexpr std::array<std::string_view, raw(Sort::last) + 1> names{"",
                                                                    "bool",
                                                                    "char",
                                                                    "int",
                                                                    "uint",
                                                                    "",
                                                                    "string",
                                                                    "Ref",
                                                                    "year_month_day",
                                                                    "enum",
                                                                    "duration",
                                                                    "time_point",
                                                                    "vector",
                                                                    "array",
                                                                    "optional",
                                                                    "map",
                                                                    "tuple",
                                                                    "",
                                                                    "the enclosing record",
                                                                    "Map",
                                                                    "Set",
                                                                    "Queue",
                                                                    "Vector"};
  const std::string_view name = names[raw(type.sort)];
  std::vector<std::string> parts;
  switch (type.sort) {
    case Sort::plain:
      return fmt::format("{}({})", type.name.empty() ? "" : quote(type.name) + " ",
                         shape_in_words(type.size, type.alignment, Kind::other));
    case Sort::signed_integer:
    case Sort::unsigned_integer:
      return fmt::format("{}{}", name, 8 * type.size);
    case Sort::floating:
      return type.size == sizeof(float) ? "float" : "double";
    case Sort::record:
      return "record " + printable(type.name);
    case Sort::time_point:
      parts.push_back(printable(type.name));
      break;
    default:
      break;
  }
  for (const TypeDescription& part : type.parts) parts.push_back(to_text(part));
  if (type.sort == Sort::array) parts.push_back(std::to_string(type.size));
  if (type.sort == Sort::duration) parts.push_back(tick_in_words(type.name));
  return parts.empty() ? std::string{name} : fmt::format("{}<{}>", name, fmt::join(parts, ", "));
}

}  // namespace shmtx::detail
