#include <charconv>
#include <cmath>
#include <shmtx/detail/field.hpp>

#include "admin/dump/json_text.hpp"
#include "admin/dump/value_json.hpp"

namespace shmtx::detail::dump {
namespace {

[[noreturn]] void fail_stored(const TypeDescription& type) {
  fail(Errc::corrupt, "a stored value is not a {}; restore a backup", to_text(type));
}

class JsonWriter {
 public:
  JsonWriter(std::string& out, Links& links) : out_(out), links_(links) {}

  /// An integer, a floating-point number or a link, from the lowest bytes of `bits`.
  void scalar(const TypeDescription& type, std::uint64_t bits) {
    if (is_link(type.sort)) {
      const ObjectId id = links_.translate(ObjectId{bits});
      out_ += id == ObjectId::null ? "null" : R"({"ref":")" + id_to_text(id) + "\"}";
    } else if (type.sort == Sort::boolean) {
      out_ += bits != 0 ? "true" : "false";
    } else if (type.sort == Sort::floating) {
      type.size == sizeof(float)
          ? real(std::bit_cast<float>(static_cast<std::uint32_t>(bits)), bits)
          : real(std::bit_cast<double>(bits), bits);
    } else if (is_signed(type.sort)) {
      const unsigned unused = 64 - 8 * type.size;
      digits(static_cast<std::int64_t>(bits << unused) >> unused);
    } else {
      digits(bits);
    }
  }

  void key_part(const TypeDescription& type, Raw& rest) {
    if (is_integer(type.sort)) {
      scalar(type, take_key_number(rest, type.size) ^ std::uint64_t{is_signed(type.sort)}
                                                          << (8 * type.size - 1));
    } else if (type.sort == Sort::ref) {
      scalar(type, take_key_number(rest, sizeof(ObjectId)));
    } else if (type.sort == Sort::string) {
      append_json_text(out_, take_key_text(rest));
    } else if (is_wrapper(type.sort)) {
      key_part(type.parts[0], rest);
    } else if (type.sort == Sort::array) {
      items("[]", type.size, [&](std::size_t) { key_part(type.parts[0], rest); });
    } else if (type.sort == Sort::tuple) {
      items("[]", type.parts.size(), [&](std::size_t i) { key_part(type.parts[i], rest); });
    } else {
      fail_stored(type);
    }
  }

  void field(const TypeDescription& type, RecordReader& in, const Scope* scope) {
    switch (type.sort) {
      case Sort::record:
        record({&type, scope}, in);
        break;
      case Sort::enclosing_record:
        record(scope->out(type.size), in);
        break;
      case Sort::string:
        append_json_text(out_, in.text());
        break;
      case Sort::dictionary:
        dictionary(type, in, scope);
        break;
      case Sort::enumeration:
      case Sort::duration:
      case Sort::time_point:
        field(type.parts[0], in, scope);
        break;
      case Sort::list:
      case Sort::array:
      case Sort::optional:
      case Sort::tuple:
        sequence(type, in, scope);
        break;
      default:
        number(type, in.head());
    }
    if (in.failed()) fail_stored(type);
  }

 private:
  template <class Number>
  void digits(Number value) {
    std::array<char, 32> room{};
    out_.append(room.data(), std::to_chars(room.data(), room.data() + room.size(), value).ptr);
  }

  template <class Real>
  void real(Real value, std::uint64_t bits) {
    if (std::isnan(value)) {
      out_ += bits == usual_nan(sizeof value) ? R"("NaN")" : fmt::format(R"("NaN:{:x}")", bits);
    } else if (std::isinf(value)) {
      out_ += value > 0 ? R"("Infinity")" : R"("-Infinity")";
    } else {
      const std::size_t start = out_.size();
      digits(value);
      if (out_.find_first_of(".e", start) == std::string::npos) out_ += ".0";
    }
  }

  template <class Item>
  void items(std::string_view brackets, std::size_t count, Item item) {
    out_ += brackets[0];
    for (std::size_t i = 0; i < count; ++i) {
      if (i > 0) out_ += ',';
      item(i);
    }
    out_ += brackets[1];
  }

  void number(const TypeDescription& type, Head head) {
    if (type.sort == Sort::plain || head.wire > Wire::floating ||
        (head.wire == Wire::floating) != (type.sort == Sort::floating)) {
      fail_stored(type);
    }
    const std::uint64_t bits = head.wire == Wire::negative ? ~head.number : head.number;
    if (type.sort == Sort::character) return digits(bits);
    if (type.sort != Sort::date) return scalar(type, bits);
    const std::chrono::year_month_day date = unpack_date(static_cast<std::int32_t>(bits));
    out_ += fmt::format(R"("{:04}-{:02}-{:02}")", int{date.year()}, unsigned{date.month()},
                        unsigned{date.day()});
  }

  void record(const Scope& scope, RecordReader& in) {
    const std::vector<TypeDescription>& fields = scope.record->parts;
    items("{}", in.enter_record(), [&](std::size_t i) {
      const auto has_tag = [tag = in.tag()](const auto& part) { return tag_of(part.field) == tag; };
      const auto part = i < fields.size() && has_tag(fields[i])
                            ? fields.begin() + static_cast<std::ptrdiff_t>(i)
                            : std::ranges::find_if(fields, has_tag);
      if (part == fields.end()) fail_stored(*scope.record);
      append_json_text(out_, part->field);
      out_ += ':';
      field(*part, in, &scope);
    });
    in.leave_record();
  }

  void sequence(const TypeDescription& type, RecordReader& in, const Scope* scope) {
    const Head head = in.head();
    if (head.wire == Wire::bytes) return append_json_bytes(out_, in.text(head));
    const std::size_t count = in.count(head, Wire::list);
    if (type.sort == Sort::tuple && count != type.parts.size()) return in.fail();
    if (type.sort == Sort::optional) {
      if (count > 1) return in.fail();
      if (count == 0) return void(out_ += "null");
      if (!can_be_null(type.parts[0])) return field(type.parts[0], in, scope);
    }
    items("[]", count, [&](std::size_t i) { field(type.parts[i % type.parts.size()], in, scope); });
  }

  void dictionary(const TypeDescription& type, RecordReader& in, const Scope* scope) {
    const std::size_t count = in.count(Wire::dictionary);
    bool is_object = type.parts[0].sort == Sort::string;
    RecordReader ahead = in;
    for (std::size_t i = 0; is_object && i < count; ++i) {
      is_object = is_utf8(ahead.text());
      ahead.skip_value();
    }
    items(is_object ? "{}" : "[]", count, [&](std::size_t) {
      if (!is_object) out_ += '[';
      field(type.parts[0], in, scope);
      out_ += is_object ? ':' : ',';
      field(type.parts[1], in, scope);
      if (!is_object) out_ += ']';
    });
  }

  std::string& out_;
  Links& links_;
};

}  // namespace

void append_key_json(std::string& out, const TypeDescription& type, Raw key, Links& links) {
  if (type.sort == Sort::string) return append_json_text(out, key);
  JsonWriter writer{out, links};
  if (!is_integer(type.sort)) return writer.key_part(type, key);
  writer.scalar(type, take_key_number(key, 8) ^ std::uint64_t{is_signed(type.sort)} << 63);
}

void append_element_json(std::string& out, const TypeDescription& type, Raw element, Links& links) {
  if (type.sort == Sort::string) return append_json_text(out, element);
  if (type.sort == Sort::plain) {
    links.inspect(element);
    return append_json_bytes(out, element);
  }
  JsonWriter writer{out, links};
  if (type.sort == Sort::record) {
    RecordReader in{element};
    return writer.field(type, in, nullptr);
  }
  std::uint64_t bits = 0;
  element.copy(reinterpret_cast<char*>(&bits), sizeof bits);
  writer.scalar(type, bits);
}

}  // namespace shmtx::detail::dump
