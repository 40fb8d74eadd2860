#include "runtime/containers/map_node.hpp"

#include "base/assert.hpp"

namespace shmtx::detail {
namespace {

std::size_t tail_bytes_of(std::size_t key_bytes) {
  return key_bytes - std::min(key_bytes, head_bytes);
}

[[noreturn]] void fail_keys() {
  fail(Errc::corrupt, "a Map is malformed: a node's keys do not fit in it; restore a backup");
}

static_assert(sizeof(NodeHeader) + 3 * (sizeof(NodeSlot) + limits::key_bytes) <= full_node_bytes,
              "both halves of a split must fit");

}  // namespace

std::size_t node_bytes_for(std::span<const NodeItem> items) {
  std::size_t total = sizeof(NodeHeader);
  for (const NodeItem& item : items) total += sizeof(NodeSlot) + tail_bytes_of(item.key.size());
  return total;
}

Raw NodeView::tail(const NodeSlot& slot) const {
  if (slot.key_bytes > limits::key_bytes ||
      slot.tail_offset + tail_bytes_of(slot.key_bytes) > size_)
    fail_keys();
  return {reinterpret_cast<const char*>(bytes_) + slot.tail_offset, tail_bytes_of(slot.key_bytes)};
}

int NodeView::compare(std::size_t i, const SearchKey& key) const {
  const NodeSlot& slot = slots()[i];
  if (slot.head != key.head) return slot.head < key.head ? -1 : 1;
  if (slot.key_bytes > head_bytes && key.size > head_bytes) return tail(slot).compare(key.tail);
  return slot.key_bytes < key.size ? -1 : slot.key_bytes > key.size ? 1 : 0;
}

std::size_t NodeView::search_whole_keys(const SearchKey& key) const {
  const int below = is_leaf() ? 0 : 1;
  std::size_t from = 0;
  for (std::size_t left = count(); left > 1; left -= left / 2) {
    if (compare(from + left / 2, key) < below) from += left / 2;
  }
  return is_leaf() && compare(from, key) < 0 ? from + 1 : from;
}

void NodeView::copy_key(std::size_t i, std::string& key) const {
  const NodeSlot& slot = slots()[i];
  const std::uint64_t head = __builtin_bswap64(slot.head);
  key.assign(reinterpret_cast<const char*>(&head),
             std::min<std::size_t>(slot.key_bytes, head_bytes));
  if (slot.key_bytes > head_bytes) key += tail(slot);
}

std::vector<NodeItem> NodeView::items() const {
  std::vector<NodeItem> result(count());
  for (std::size_t i = 0; i < count(); ++i) {
    copy_key(i, result[i].key);
    result[i].target = target(i);
  }
  return result;
}

std::size_t NodeView::needed_bytes() const {
  std::size_t total = sizeof(NodeHeader) + count() * sizeof(NodeSlot);
  if (header().tail_bytes == 0) return total;
  for (std::size_t i = 0; i < count(); ++i) total += tail_bytes_of(slots()[i].key_bytes);
  return total;
}

bool NodeView::has_room(const SearchKey& key) const {
  const std::size_t slots_end = sizeof(NodeHeader) + (count() + 1) * sizeof(NodeSlot);
  return slots_end + header().tail_bytes + key.tail.size() <= size_;
}

void NodeWriter::insert(std::size_t i, const SearchKey& key, ObjectId target) {
  SHMTX_ASSERT(i <= count() && has_room(key));
  NodeHeader& stored = writable_header();
  stored.tail_bytes = static_cast<std::uint16_t>(stored.tail_bytes + key.tail.size());
  const std::size_t offset = size_bytes() - stored.tail_bytes;
  key.tail.copy(reinterpret_cast<char*>(writable_) + offset, key.tail.size());
  NodeSlot* slot = writable_slots() + i;
  std::memmove(slot + 1, slot, (stored.count - i) * sizeof(NodeSlot));
  *slot = {key.head, target, static_cast<std::uint16_t>(key.size),
           static_cast<std::uint16_t>(offset), 0};
  ++stored.count;
}

void NodeWriter::remove(std::size_t i) {
  NodeSlot* slot = writable_slots() + i;
  --writable_header().count;
  std::memmove(slot, slot + 1, (count() - i) * sizeof(NodeSlot));
}

void NodeWriter::assign(std::uint16_t height, std::span<const NodeItem> items) {
  if (node_bytes_for(items) > size_bytes()) fail_keys();
  writable_header() = {.height = height};
  for (const NodeItem& item : items) insert(count(), SearchKey{item.key}, item.target);
}

}  // namespace shmtx::detail
