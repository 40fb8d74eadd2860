// Keeps the fields that a program does not know when it updates a record.
//
// The program's struct has no room for them, so they are put back afterwards, by walking three
// encodings side by side. That needs no description of the type. The one hard case is a list of
// records, whose items have no names: `match_items` decides which new item is which old one.
#include <map>
#include <optional>
#include <shmtx/detail/record_wire.hpp>
#include <vector>

namespace shmtx::detail {

namespace {

using Encoding = std::string_view;

/// A value of a list, a dictionary or a record. In the last two it has the bytes of a key or tag.
struct Member {
  Encoding key;
  Encoding value;
};

struct Compound {
  Wire wire;
  std::vector<Member> members{};
};

Compound take_apart(Encoding encoding) {
  RecordReader in{encoding};
  const Head head = in.head();
  Compound compound{head.wire};
  if (head.wire < Wire::list) return compound;
  for (std::size_t left = in.count(head, head.wire); left > 0; --left) {
    const char* start = in.position();
    if (head.wire == Wire::record) in.tag();
    if (head.wire == Wire::dictionary) in.skip_value();
    const Encoding key{start, in.position()};
    compound.members.push_back({key, in.skip_value()});
  }
  return compound;
}

std::map<Encoding, Encoding> by_key(const Compound& compound) {
  std::map<Encoding, Encoding> values;
  for (const auto& [key, value] : compound.members) values.emplace(key, value);
  return values;
}

/// For each item of `after`, the item of `before` that it is, if that can be told. An item that has
/// not changed is found wherever it has moved. One that has changed is taken to be the one that was
/// at its index, but only if nothing has moved and nothing has gone from the list.
std::vector<std::optional<std::size_t>> match_items(const std::vector<Member>& before,
                                                    const std::vector<Member>& after) {
  std::vector<std::optional<std::size_t>> matches(after.size());
  std::multimap<Encoding, std::size_t> unmatched;
  for (std::size_t i = 0; i < before.size(); ++i) {
    if (i < after.size() && before[i].value == after[i].value) {
      matches[i] = i;
    } else {
      unmatched.emplace(before[i].value, i);
    }
  }
  bool in_place = after.size() >= before.size();
  for (std::size_t i = 0; i < after.size(); ++i) {
    const auto same = matches[i] ? unmatched.end() : unmatched.lower_bound(after[i].value);
    if (same == unmatched.end() || same->first != after[i].value) continue;
    matches[i] = unmatched.extract(same).mapped();
    in_place = false;
  }
  for (std::size_t i = 0; in_place && i < before.size(); ++i) matches[i] = i;
  return matches;
}

void keep_in_list(const Compound& stored, const Compound& before, const Compound& after,
                  RecordWriter& out) {
  const auto matches = match_items(before.members, after.members);
  out.head(Wire::list, after.members.size());
  for (std::size_t i = 0; i < after.members.size(); ++i) {
    const std::optional<std::size_t> old = matches[i];
    if (old && *old < stored.members.size()) {
      keep_unknown_fields(stored.members[*old].value, before.members[*old].value,
                          after.members[i].value, out);
    } else {
      out.append(after.members[i].value);
    }
  }
}

/// A key that the program has seen and `after` lacks has been erased. A tag that `after` lacks is
/// an unknown field.
void keep_by_key(const Compound& stored, const Compound& before, const Compound& after,
                 RecordWriter& out) {
  const std::map<Encoding, Encoding> old_values = by_key(before);
  std::map<Encoding, Encoding> stored_values = by_key(stored);
  std::vector<Member> unknown;
  for (const Member& member : stored.members) {
    if (after.wire == Wire::record && !old_values.contains(member.key)) unknown.push_back(member);
  }
  out.head(after.wire, after.members.size() + unknown.size());
  for (const auto& [key, value] : after.members) {
    out.append(key);
    if (stored_values.contains(key) && old_values.contains(key)) {
      keep_unknown_fields(stored_values.at(key), old_values.at(key), value, out);
    } else {
      out.append(value);
    }
  }
  for (const auto& [key, value] : unknown) {
    out.append(key);
    out.append(value);
  }
}

}  // namespace

void keep_unknown_fields(Encoding stored, Encoding before, Encoding after, RecordWriter& out) {
  // Where the program has seen all that is stored, there is nothing to keep.
  if (stored == before) return out.append(after);
  const std::array parts{take_apart(stored), take_apart(before), take_apart(after)};
  const Wire wire = parts[2].wire;
  if (wire < Wire::list || parts[0].wire != wire || parts[1].wire != wire) return out.append(after);
  (wire == Wire::list ? keep_in_list : keep_by_key)(parts[0], parts[1], parts[2], out);
}

}  // namespace shmtx::detail
