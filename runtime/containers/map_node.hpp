// A node of a map's B+tree: a header, then sorted slots. Each slot has the first eight bytes of its
// key as a number; the rest of a longer key is packed against the node's end. In a leaf a slot
// leads to a value, and elsewhere to the subtree of the keys from its own on. There, the first key
// counts as the least possible.
#pragma once

#include <algorithm>
#include <cstring>
#include <span>
#include <string>
#include <vector>

#include "runtime/containers/elements.hpp"

namespace shmtx::detail {

inline constexpr ObjectType map_node_type = internal_type("map node");

/// With its version's header, a little under a page: at a page apart, the headers of all nodes
/// would compete for the same lines of the cache. A map's only node starts smaller.
inline constexpr std::size_t full_node_bytes = 3840 - sizeof(Version);

/// Each level at least doubles the number of inserts that it takes to get there.
inline constexpr std::size_t most_map_levels = 64;

struct NodeHeader {
  std::uint16_t count;
  std::uint16_t height;      ///< 0 for a leaf.
  std::uint16_t tail_bytes;  ///< Taken from the node's end, by keys present or erased.
  std::uint16_t unused;
};

struct NodeSlot {
  std::uint64_t head;
  ObjectId target;
  std::uint16_t key_bytes;
  std::uint16_t tail_offset;
  std::uint32_t unused;
};
static_assert(sizeof(NodeHeader) == 8 && sizeof(NodeSlot) == 24);

inline constexpr std::size_t head_bytes = sizeof(NodeSlot::head);

/// The heads of a subtree's keys lie between these, or they are equal if that is not known.
struct HeadRange {
  std::uint64_t low = 0;
  std::uint64_t high = 0;
};

/// A key, split as slots have it.
struct SearchKey {
  explicit SearchKey(Raw key)
      : tail(key.substr(std::min(key.size(), head_bytes))), size(key.size()) {
    if (size >= head_bytes) {
      std::memcpy(&head, key.data(), head_bytes);
    } else if (size > 0) {
      std::memcpy(&head, key.data(), size);
    }
    head = __builtin_bswap64(head);
  }

  std::uint64_t head = 0;
  Raw tail;
  std::size_t size;
};

/// A slot, apart from any node.
struct NodeItem {
  std::string key;
  ObjectId target;
};

/// The size of a node that would just hold these.
std::size_t node_bytes_for(std::span<const NodeItem> items);

class NodeView {
 public:
  NodeView() = default;
  explicit NodeView(Object<const std::byte> object)
      : bytes_(object.bytes), size_(object.type.size()) {}

  /// Whether it is safe to use. Keys are checked as they are read.
  bool is_well_formed() const {
    return size_ <= page_bytes && count() > 0 && height() < most_map_levels &&
           sizeof(NodeHeader) + count() * sizeof(NodeSlot) + header().tail_bytes <= size_;
  }

  std::size_t size_bytes() const { return size_; }
  std::size_t count() const { return header().count; }
  std::uint16_t height() const { return header().height; }
  bool is_leaf() const { return height() == 0; }
  ObjectId target(std::size_t i) const { return slots()[i].target; }

  /// Negative, zero or positive as slot `i` is before, at or after the key.
  int compare(std::size_t i, const SearchKey& key) const;

  /// In a leaf, the first slot that is not before the key. Elsewhere, the slot whose subtree has
  /// it. `range` only makes it quicker.
  [[gnu::always_inline]] std::size_t search(const SearchKey& key, HeadRange range = {}) const {
    const std::size_t i = search_heads(key.head, range);
    const NodeSlot& slot = slots()[i];
    if (slot.head != key.head) return is_leaf() && slot.head < key.head ? i + 1 : i;
    return is_short_match(slot, key) ? i : search_whole_keys(key);
  }
  /// The target of the slot that `search` gave in a leaf, if it has that key. Otherwise null.
  ObjectId value_at(std::size_t position, const SearchKey& key) const {
    const bool found = position < count() &&
                       (is_short_match(slots()[position], key) || compare(position, key) == 0);
    return found ? target(position) : ObjectId::null;
  }
  HeadRange range_under(std::size_t i) const {
    return i > 0 && i + 1 < count() ? HeadRange{slots()[i].head, slots()[i + 1].head} : HeadRange{};
  }

  void copy_key(std::size_t i, std::string& key) const;
  std::vector<NodeItem> items() const;

  /// As `node_bytes_for` its items.
  std::size_t needed_bytes() const;

  /// Whether `insert` can add the key.
  bool has_room(const SearchKey& key) const;

 protected:
  const NodeHeader& header() const { return *reinterpret_cast<const NodeHeader*>(bytes_); }
  const NodeSlot* slots() const { return reinterpret_cast<const NodeSlot*>(&header() + 1); }

 private:
  Raw tail(const NodeSlot& slot) const;

  static bool is_short_match(const NodeSlot& slot, const SearchKey& key) {
    return slot.head == key.head && slot.key_bytes == key.size && key.size <= head_bytes;
  }
  std::size_t search_whole_keys(const SearchKey& key) const;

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
      if (edge > 0) range = {slots()[1].head, slots()[left - 1].head};
      if (head >= range.low && head < range.high) {
        const std::size_t guess =
            edge + scale(head - range.low, range.high - range.low, left - 2 * edge);

        // An inner node's first key may be stale, and is never compared.
        if (guess > 0 && slots()[guess].head > head) {
          left = guess;
        } else if (guess + 1 == left || slots()[guess + 1].head > head) {
          return guess;
        } else {
          from = guess + 1;
          left -= from;
        }
      }
    }
    for (; left > 1; left -= left / 2) {
      from = slots()[from + left / 2].head <= head ? from + left / 2 : from;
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
  void set_target(std::size_t i, ObjectId target) { writable_slots()[i].target = target; }

  /// Throws `corrupt` unless the items fit.
  void assign(std::uint16_t height, std::span<const NodeItem> items);

 private:
  NodeHeader& writable_header() { return *reinterpret_cast<NodeHeader*>(writable_); }
  NodeSlot* writable_slots() { return reinterpret_cast<NodeSlot*>(&writable_header() + 1); }

  std::byte* writable_;
};

}  // namespace shmtx::detail
