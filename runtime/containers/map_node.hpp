// A node of a map's B+tree: a header, then sorted slots. Each slot has the first eight bytes of its
// key as a number; the rest of a longer key is packed against the node's end. In a leaf a slot
// leads to a value, and elsewhere to the subtree of the keys from its own on. There, the first key
// counts as the least possible.
#pragma once

#include <span>
#include <string>
#include <vector>

#include "runtime/containers/elements.hpp"

namespace shmtx::detail {

inline constexpr ObjectType map_node_type = internal_type("map node");

/// With its version's header, a full node fills a page. A map's only node starts smaller.
inline constexpr std::size_t full_node_bytes = 4096 - sizeof(Version);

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

/// A key, split as slots have it.
struct SearchKey {
  explicit SearchKey(Raw key);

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

  std::size_t size_bytes() const { return size_; }
  std::size_t count() const { return header().count; }
  std::uint16_t height() const { return header().height; }
  bool is_leaf() const { return height() == 0; }
  ObjectId target(std::size_t i) const { return slots()[i].target; }

  /// Negative, zero or positive as slot `i` is before, at or after the key.
  int compare(std::size_t i, const SearchKey& key) const;

  /// In a leaf, the first slot that is not before the key. Elsewhere, the slot whose subtree has
  /// it.
  std::size_t search(const SearchKey& key) const;

  /// The target of the slot that `search` gave in a leaf, if it has that key. Otherwise null.
  ObjectId value_at(std::size_t position, const SearchKey& key) const {
    return position < count() && compare(position, key) == 0 ? target(position) : ObjectId::null;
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

  /// The slot, never the first, where a key with this head would be if the keys were spread evenly.
  std::optional<std::size_t> interpolate(std::uint64_t head) const;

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

  /// The items must fit.
  void assign(std::uint16_t height, std::span<const NodeItem> items);

 private:
  NodeHeader& writable_header() { return *reinterpret_cast<NodeHeader*>(writable_); }
  NodeSlot* writable_slots() { return reinterpret_cast<NodeSlot*>(&writable_header() + 1); }

  std::byte* writable_;
};

}  // namespace shmtx::detail
