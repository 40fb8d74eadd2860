#include "runtime/types/evolution.hpp"

#include <fmt/format.h>

#include "base/text.hpp"

namespace shmtx::detail {

namespace {

using Problem = std::optional<std::string>;

bool is_integer(const TypeDescription& type) {
  return type.sort == Sort::signed_integer || type.sort == Sort::unsigned_integer;
}

bool is_handle(const TypeDescription& type) { return type.sort >= Sort::map; }

/// Whether every value of one integer type is a value of the other.
bool holds_all_of(const TypeDescription& wide, const TypeDescription& narrow) {
  if (wide.sort == narrow.sort) return wide.size >= narrow.size;
  return wide.sort == Sort::signed_integer && wide.size > narrow.size;
}

/// Leaves their parts aside.
bool is_same_node(const TypeDescription& a, const TypeDescription& b) {
  return a.sort == b.sort && a.size == b.size && a.alignment == b.alignment && a.name == b.name &&
         a.parts.size() == b.parts.size();
}

/// For what cannot change: keys, plain elements, and the types of handles. The records behind a
/// handle are for their own container to judge.
bool is_same_type(const TypeDescription& a, const TypeDescription& b) {
  if (a.sort == Sort::record && b.sort == Sort::record) return true;
  return is_same_node(a, b) && std::ranges::equal(a.parts, b.parts, is_same_type);
}

template <class Type>
Type* find_field(Type& record, FieldTag tag) {
  const auto found = std::ranges::find(
      record.parts, tag, [](const TypeDescription& part) { return tag_of(part.field); });
  return found != record.parts.end() ? &*found : nullptr;
}

std::string field_in_words(const TypeDescription& record, const TypeDescription& field) {
  return fmt::format("the field {} of the record {}", quote(field.field), quote(record.name));
}

class Evolution {
 public:
  /// The innermost field that cannot be joined says why in `problem`.
  bool join(TypeDescription& stored, const TypeDescription& asked) {
    if (stored.sort == Sort::record && asked.sort == Sort::record)
      return join_records(stored, asked);
    if (is_handle(stored)) return is_same_type(stored, asked);
    if (is_integer(stored) && is_integer(asked)) {
      if (!holds_all_of(asked, stored)) return holds_all_of(stored, asked);
      stored.sort = asked.sort;
      stored.size = asked.size;
      return true;
    }
    if (!is_same_node(stored, asked)) return false;
    for (std::size_t i = 0; i < stored.parts.size(); ++i) {
      if (!join(stored.parts[i], asked.parts[i])) return false;
    }
    return true;
  }

  Problem problem;

 private:
  /// A struct may be renamed. But one with another name and no field in common is another record.
  bool join_records(TypeDescription& stored, const TypeDescription& asked) {
    bool related = stored.name == asked.name;
    for (const TypeDescription& field : asked.parts) {
      TypeDescription* known = find_field(stored, tag_of(field.field));
      if (known == nullptr) {
        stored.parts.push_back(field);
        continue;
      }
      related = true;
      if (known->field != field.field) {
        problem = fmt::format("the name of {} has the same hash as the stored field {}",
                              field_in_words(asked, field), quote(known->field));
        return false;
      }
      const std::string was = to_text(*known);
      if (join(*known, field)) continue;
      if (!problem) {
        problem = fmt::format("{} is stored as {}, and this program has it as {}",
                              field_in_words(asked, field), was, to_text(field));
      }
      return false;
    }
    return related;
  }
};

/// Follows a record's bytes through the type of the program that could not decode them.
class MisfitSearch {
 public:
  explicit MisfitSearch(std::string_view bytes) : in_(bytes) {}

  void visit(const TypeDescription& stored, const TypeDescription& asked) {
    if (asked.sort == Sort::enclosing_record) {
      const Level outer = levels_.at(levels_.size() - 1 - asked.size);
      // Inside it, the levels count from there again.
      const std::vector<Level> inner = levels_;
      levels_.resize(levels_.size() - 1 - asked.size);
      visit_record(*outer.stored, *outer.asked);
      levels_ = inner;
    } else if (asked.sort == Sort::record) {
      visit_record(stored, asked);
    } else if (is_integer(asked)) {
      visit_integer(asked);
    } else if (asked.sort >= Sort::enumeration && asked.sort <= Sort::time_point) {
      visit(stored.parts.at(0), asked.parts.at(0));
    } else if (asked.sort >= Sort::list && asked.sort <= Sort::tuple && !asked.parts.empty()) {
      visit_items(stored, asked);
    } else {
      in_.skip_value();
    }
  }

  Problem problem;

 private:
  /// A record, and the field of it that is being read.
  struct Level {
    const TypeDescription* stored;
    const TypeDescription* asked;
    FieldTag field;
  };

  void visit_record(const TypeDescription& stored, const TypeDescription& asked) {
    for (std::size_t left = in_.enter_record(); left > 0 && !in_.failed(); --left) {
      const FieldTag tag = in_.tag();
      const TypeDescription* field = find_field(asked, tag);
      levels_.push_back({&stored, &asked, tag});
      field != nullptr ? visit(*find_field(stored, tag), *field) : void(in_.skip_value());
      levels_.pop_back();
    }
    in_.leave_record();
  }

  void visit_items(const TypeDescription& stored, const TypeDescription& asked) {
    const Head head = in_.head();
    if (head.wire == Wire::bytes) return void(in_.text(head));
    const bool pairs = asked.sort == Sort::dictionary;
    const std::size_t count =
        in_.count(head, pairs ? Wire::dictionary : Wire::list) * (pairs ? 2 : 1);
    for (std::size_t i = 0; i < count && !in_.failed(); ++i) {
      visit(stored.parts.at(i % asked.parts.size()), asked.parts[i % asked.parts.size()]);
    }
  }

  void visit_integer(const TypeDescription& asked) {
    const Head head = in_.head();
    const bool is_signed = asked.sort == Sort::signed_integer;
    const std::uint64_t most = ~std::uint64_t{0} >> (64 - 8 * asked.size + is_signed);
    const bool negative = head.wire == Wire::negative;
    if (head.number <= most && (head.wire == Wire::natural || (negative && is_signed))) return;
    in_.fail();
    if (head.wire > Wire::negative) return;
    const auto& [stored, record, tag] = levels_.back();
    const TypeDescription& field = *find_field(*record, tag);
    problem = fmt::format("{} is stored as {} and holds {}, which does not fit this program's {}",
                          field_in_words(*record, field), to_text(*find_field(*stored, tag)),
                          negative ? std::to_string(static_cast<std::int64_t>(~head.number))
                                   : std::to_string(head.number),
                          to_text(field));
  }

  RecordReader in_;
  std::vector<Level> levels_;
};

}  // namespace

Problem evolve(TypeDescription& stored, const TypeDescription& asked) {
  const std::string whole = fmt::format("it is stored as {}, and this program has it as {}",
                                        to_text(stored), to_text(asked));
  if (!is_same_type(stored, asked)) return whole;
  Evolution evolution;
  if (evolution.join(stored.parts.back(), asked.parts.back())) return std::nullopt;
  return evolution.problem.value_or(whole);
}

Problem explain_misfit(std::string_view record, const TypeDescription& stored,
                       const TypeDescription& asked) {
  // Joined, the stored type has a counterpart for every part of the program's.
  TypeDescription joined = stored;
  if (Problem problem = evolve(joined, asked)) return problem;
  MisfitSearch search{record};
  search.visit(joined.parts.back(), asked.parts.back());
  return search.problem;
}

}  // namespace shmtx::detail
