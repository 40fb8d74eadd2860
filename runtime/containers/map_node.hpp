// A node of a map's B+tree: a header, then slots. Each slot has the first eight bytes of its key as
// a number, the head; the rest of a longer key, the tail, is packed against the node's end. In a
// leaf a slot leads to a value, and elsewhere to the subtree of the keys from its own on. There,
// the first key counts as the least possible.
//
// Two things are optional, and a node of format 1 has neither:
//
// - An order. A leaf that is not small keeps its slots in any order, and before them a byte for
// each that
//   lists them by key. An insert or an erase then changes a few bytes and not half of the node,
//   which keeps the log small.
// - Hints. Where all keys start alike, heads do not tell them apart. Each slot then has the four
//   bytes that follow the common prefix, and a search reads only one tail.
#pragma once

#include <algorithm>
#include <array>
#include <cstring>
#include <numeric>
#include <span>
#include <string>
#include <vector>

#include "runtime/containers/elements.hpp"

namespace shmtx::detail {

inline constexpr ObjectType map_node_type = internal_type("map node");

/// With its version's header, a little under a page: at a page apart, the headers of all nodes
/// would compete for the same lines of the cache. A map's only node starts smaller.
inline constexpr std::size_t full_node_bytes = 3840 - sizeof(Version);

/// Each insert copies its leaf, so leaves are half as large, unless their keys are long.
inline constexpr std::size_t usual_leaf_bytes = 1920 - sizeof(Version);

/// Each level at least doubles the number of inserts that it takes to get there.
inline constexpr std::size_t most_map_levels = 64;

struct NodeHeader {
  std::uint16_t count;
  std::uint8_t height;         ///< 0 for a leaf.
  std::uint8_t order_slots;    ///< The room that the order takes, in slots. 0 if there is none.
  std::uint16_t tail_bytes;    ///< Taken from the node's end, by keys present or erased.
  std::uint16_t prefix_bytes;  ///< What the keys share before their hints. 0 if there are none.
};

struct NodeSlot {
  std::uint64_t head;
  ObjectId target;
  std::uint16_t key_bytes;
  std::uint16_t tail_offset;
  std::uint32_t hint;
};
static_assert(sizeof(NodeHeader) == 8 && sizeof(NodeSlot) == 24);

inline constexpr std::size_t head_bytes = sizeof(NodeSlot::head);
inline constexpr std::size_t most_node_slots = page_bytes / sizeof(NodeSlot);

/// The order of a node whose slots are sorted.
inline constexpr auto sorted_order = [] {
  std::array<std::uint8_t, most_node_slots> order{};
  std::iota(order.begin(), order.end(), 0);
  return order;
}();

/// The heads of a subtree's keys lie between these, or they are equal if that is not known.
struct HeadRange {
  std::uint64_t low = 0;
  std::uint64_t high = 0;
};

/// The bytes of a key from `offset` on as a big-endian number, with zeros past the key's end.
template <class Number>
Number key_bytes_at(Raw key, std::size_t offset) {
  Number number = 0;
  if (key.size() >= offset + sizeof(Number)) {
    std::memcpy(&number, key.data() + offset, sizeof(Number));
  } else if (key.size() > offset) {
    std::memcpy(&number, key.data() + offset, key.size() - offset);
  }
  if constexpr (sizeof(Number) == 8) {
    return __builtin_bswap64(number);
  } else {
    return __builtin_bswap32(number);
  }
}

/// A key, split as slots have it.
struct SearchKey {
  explicit SearchKey(Raw key) : head(key_bytes_at<std::uint64_t>(key, 0)), bytes(key) {}

  std::size_t size() const { return bytes.size(); }
  Raw tail() const { return bytes.substr(std::min(size(), head_bytes)); }
  std::uint32_t hint(std::size_t prefix_bytes) const {
    return key_bytes_at<std::uint32_t>(bytes, prefix_bytes);
  }

  std::uint64_t head;
  Raw bytes;
};

/// A slot, apart from any node.
struct NodeItem {
  std::string key;
  ObjectId target;
};

/// The size of a node that would just hold these, with no order.
std::size_t node_bytes_for(std::span<const NodeItem> items);

/// How many of the first items fit in a node of `size` bytes with no order, but at least one.
std::size_t count_within(std::span<const NodeItem> items, std::size_t size);

/// How much of a node its items may take, as `node_bytes_for` counts, and leave room for an order.
std::size_t node_capacity(std::size_t height, std::size_t size_bytes);

/// A key after `left` and not after `right`, and no longer than that takes. Short separators keep
/// the inner nodes few.
std::string shortest_separator(Raw left, Raw right);

/// Positions count a node's slots in the order of their keys.
class NodeView {
 public:
  NodeView() = default;
  explicit NodeView(Object<const std::byte> object) : NodeView(object.bytes, object.type.size()) {}
  NodeView(const std::byte* bytes, std::size_t size) : bytes_(bytes), size_(size) {}
  explicit NodeView(Bytes bytes) : NodeView(bytes.data(), bytes.size()) {}

  /// Whether it is safe to use. Keys are checked as they are read.
  bool is_well_formed() const {
    return size_ <= page_bytes && count() > 0 && height() < most_map_levels &&
           slot_offset(count()) + header().tail_bytes <= size_ &&
           (!has_order() || count() <= header().order_slots * sizeof(NodeSlot));
  }

  Bytes bytes() const { return {bytes_, size_}; }
  std::size_t size_bytes() const { return size_; }
  std::size_t count() const { return header().count; }
  std::uint16_t height() const { return header().height; }
  bool is_leaf() const { return height() == 0; }
  bool has_order() const { return header().order_slots != 0; }
  bool has_hints() const { return header().prefix_bytes != 0; }
  ObjectId target(std::size_t i) const { return slot(i).target; }

  /// Where in the node the slot at a position is.
  std::size_t offset_of(std::size_t i) const { return slot_offset(place_of(i)); }

  /// Negative, zero or positive as slot `i` is before, at or after the key.
  int compare(std::size_t i, const SearchKey& key) const;

  /// In a leaf, the first slot that is not before the key. Elsewhere, the slot whose subtree has
  /// it. `range` only makes it quicker.
  [[gnu::always_inline]] std::size_t search(const SearchKey& key, HeadRange range = {}) const {
    if (has_hints()) return search_from_hint(search_hints(key), key);
    const std::size_t i = search_heads(key.head, range);
    const NodeSlot& found = slot(i);
    if (found.head != key.head) return is_leaf() && found.head < key.head ? i + 1 : i;
    return is_short_match(found, key) ? i : search_whole_keys(key, i + 1);
  }
  /// The last slot whose hint is not after the key's, or else the first that has a hint. It reads
  /// no tail, so it is only a guess.
  std::size_t search_hints(const SearchKey& key) const;
  bool matches_hint(std::size_t i, const SearchKey& key) const {
    return slot(i).hint == key.hint(header().prefix_bytes);
  }
  /// The target of the slot that `search` gave in a leaf, if it has that key. Otherwise null.
  ObjectId value_at(std::size_t position, const SearchKey& key) const {
    const bool found =
        position < count() && (is_short_match(slot(position), key) || compare(position, key) == 0);
    return found ? target(position) : ObjectId::null;
  }
  HeadRange range_under(std::size_t i) const {
    return i > 0 && i + 1 < count() ? HeadRange{slot(i).head, slot(i + 1).head} : HeadRange{};
  }

  void copy_key(std::size_t i, std::string& key) const;
  std::vector<NodeItem> items() const;

  /// As `node_bytes_for` its items.
  std::size_t needed_bytes() const;

  /// Whether `insert` can add the key.
  bool has_room(const SearchKey& key) const;

  /// Asks the processor for all the tails, so that their cache misses overlap.
  void prefetch_tails() const {
    for (std::size_t at = size_ - header().tail_bytes; at < size_; at += cache_line)
      __builtin_prefetch(bytes_ + at);
  }

 protected:
  const NodeHeader& header() const { return *reinterpret_cast<const NodeHeader*>(bytes_); }

  /// A slot's place counts the slots as they lie in the node.
  std::size_t slot_offset(std::size_t place) const {
    return sizeof(NodeHeader) + (header().order_slots + place) * sizeof(NodeSlot);
  }
  std::size_t place_of(std::size_t i) const {
    const auto* order = reinterpret_cast<const std::uint8_t*>(&header() + 1);
    // A malformed order must not lead out of the node.
    return std::min<std::size_t>((has_order() ? order : sorted_order.data())[i], count() - 1);
  }
  const NodeSlot& slot(std::size_t i) const {
    return *reinterpret_cast<const NodeSlot*>(bytes_ + offset_of(i));
  }

  /// An inner node's first key may be stale, and is never compared.
  std::size_t first_key() const { return is_leaf() ? 0 : 1; }

  Raw tail(const NodeSlot& slot) const;

 private:
  static bool is_short_match(const NodeSlot& slot, const SearchKey& key) {
    return slot.head == key.head && slot.key_bytes == key.size() && key.size() <= head_bytes;
  }
  bool has_prefix(const NodeSlot& slot, const SearchKey& key) const;
  std::size_t search_from_hint(std::size_t i, const SearchKey& key) const;
  /// The slots from `end` on must be after the key.
  std::size_t search_whole_keys(const SearchKey& key, std::size_t end) const;

  /// `count` times `part` over `whole`, about, and below `count`. Needs `part < whole`.
  static std::size_t scale(std::uint64_t part, std::uint64_t whole, std::size_t count) {
    constexpr unsigned count_bits = 16;
    if (whole >> (64 - count_bits) == 0) return part * count / whole;
    return (part >> count_bits) * count / ((whole >> count_bits) + 1);
  }

  /// The last slot whose head is not after this one, or else the first. Keys that are spread
  /// evenly, as counters are, are found at the first look, which saves cache misses.
  [[gnu::always_inline]] std::size_t search_heads(std::uint64_t head, HeadRange range) const {
    constexpr std::size_t fewest_to_guess = 16;
    std::size_t from = 0;
    std::size_t left = count();
    if (left >= fewest_to_guess) {
      const std::size_t edge = range.low == range.high ? 1 : 0;
      if (edge > 0) range = {slot(1).head, slot(left - 1).head};
      if (head >= range.low && head < range.high) {
        const std::size_t guess =
            edge + scale(head - range.low, range.high - range.low, left - 2 * edge);
        // Such keys were probably added in order, and then the slot is here.
        __builtin_prefetch(bytes_ + slot_offset(guess));
        if (guess > 0 && slot(guess).head > head) {
          left = guess;
        } else if (guess + 1 == left || slot(guess + 1).head > head) {
          return guess;
        } else {
          from = guess + 1;
          left -= from;
        }
      }
    }
    for (; left > 1; left -= left / 2) {
      from = slot(from + left / 2).head <= head ? from + left / 2 : from;
    }
    return from;
  }

  const std::byte* bytes_ = nullptr;
  std::size_t size_ = 0;
};

class NodeWriter : public NodeView {
 public:
  explicit NodeWriter(Object<std::byte> object)
      : NodeView({object.bytes, object.type}), writable_(object.bytes) {}

  void insert(std::size_t i, const SearchKey& key, ObjectId target);
  void remove(std::size_t i);
  void set_target(std::size_t i, ObjectId target) { slot_at(place_of(i)).target = target; }

  /// Throws `corrupt` unless the items fit.
  void assign(std::uint16_t height, std::span<const NodeItem> items);

 private:
  NodeHeader& writable_header() { return *reinterpret_cast<NodeHeader*>(writable_); }
  std::uint8_t* order() { return reinterpret_cast<std::uint8_t*>(&writable_header() + 1); }
  NodeSlot& slot_at(std::size_t place) {
    return *reinterpret_cast<NodeSlot*>(writable_ + slot_offset(place));
  }

  void add_slot(std::size_t i, const SearchKey& key, ObjectId target);
  void update_prefix();

  std::byte* writable_;
};

}  // namespace shmtx::detail
