#include "runtime/containers/map_node.hpp"

#include "base/assert.hpp"

namespace shmtx::detail {
namespace {

/// After a shorter prefix, the head has all of the hint.
constexpr std::size_t least_prefix_bytes = head_bytes - sizeof(NodeSlot::hint) + 1;

std::size_t tail_bytes_of(std::size_t key_bytes) {
  return key_bytes - std::min(key_bytes, head_bytes);
}

std::size_t common_prefix_bytes(Raw a, Raw b) {
  return static_cast<std::size_t>(std::ranges::mismatch(a, b).in1 - a.begin());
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

std::size_t count_within(std::span<const NodeItem> items, std::size_t size) {
  std::size_t count = 1;
  for (std::size_t used = node_bytes_for(items.first(1)); count < items.size(); ++count) {
    used += node_bytes_for(items.subspan(count, 1)) - sizeof(NodeHeader);
    if (used > size) break;
  }
  return count;
}

std::size_t node_capacity(std::size_t height, std::size_t size_bytes) {
  if (height > 0 || size_bytes < usual_leaf_bytes) return size_bytes;
  const std::size_t most_slots = size_bytes / (sizeof(NodeSlot) + 1);
  return size_bytes - round_up(most_slots, sizeof(NodeSlot));
}

// A head costs nothing, and an integer key stays whole in it.
std::string shortest_separator(Raw left, Raw right) {
  return std::string{right.substr(0, std::max(common_prefix_bytes(left, right) + 1, head_bytes))};
}

Raw NodeView::tail(const NodeSlot& slot) const {
  if (slot.key_bytes > limits::key_bytes ||
      slot.tail_offset + tail_bytes_of(slot.key_bytes) > size_)
    fail_keys();
  return {reinterpret_cast<const char*>(bytes_) + slot.tail_offset, tail_bytes_of(slot.key_bytes)};
}

int NodeView::compare(std::size_t i, const SearchKey& key) const {
  const NodeSlot& own = slot(i);
  if (own.head != key.head) return own.head < key.head ? -1 : 1;
  if (own.key_bytes > head_bytes && key.size() > head_bytes) return tail(own).compare(key.tail());
  return own.key_bytes < key.size() ? -1 : own.key_bytes > key.size() ? 1 : 0;
}

bool NodeView::has_prefix(const NodeSlot& slot, const SearchKey& key) const {
  const std::size_t prefix = header().prefix_bytes;
  if (key.size() < prefix) return false;
  if (prefix <= head_bytes) return (slot.head ^ key.head) >> (head_bytes - prefix) * 8 == 0;
  const Raw rest = tail(slot);
  if (slot.head != key.head || rest.size() < prefix - head_bytes) return false;
  // It is seldom more than a few bytes, and `memcmp` is slow to start.
  for (std::size_t at = head_bytes; at < prefix; ++at) {
    if (rest[at - head_bytes] != key.bytes[at]) return false;
  }
  return true;
}

std::size_t NodeView::search_hints(const SearchKey& key) const {
  const std::uint32_t hint = key.hint(header().prefix_bytes);
  std::size_t i = std::min(first_key(), count() - 1);
  std::size_t left = count() - i;
  if (has_order()) {
    for (; left > 1; left -= left / 2) i = slot(i + left / 2).hint <= hint ? i + left / 2 : i;
    return i;
  }
  // Eight ways at a time, since those cache misses overlap and a binary search's do not.
  constexpr std::size_t ways = 8;
  const auto* slots = reinterpret_cast<const NodeSlot*>(&header() + 1);
  while (left > 1) {
    const std::size_t stride = divide_up(left, ways);
    std::size_t passed = 0;
    for (std::size_t at = stride; at < left; at += stride)
      passed += slots[i + at].hint <= hint ? stride : 0;
    i += passed;
    left = std::min(stride, left - passed);
  }
  return i;
}

// The prefix is tested only now, so that one slot's tail serves for both that test and the match.
std::size_t NodeView::search_from_hint(std::size_t i, const SearchKey& key) const {
  if (i < first_key()) return 0;
  const std::uint32_t hint = key.hint(header().prefix_bytes);
  const NodeSlot& found = slot(i);
  const std::size_t past = is_leaf() ? 1 : 0;
  if (!has_prefix(found, key)) [[unlikely]]
    return compare(i, key) > 0 ? 0 : count() - 1 + past;
  if (found.hint != hint) return found.hint < hint ? i + past : 0;
  const int side = compare(i, key);
  if (side == 0) return i;
  return side < 0 ? i + past : search_whole_keys(key, i + 1);
}

std::size_t NodeView::search_whole_keys(const SearchKey& key, std::size_t end) const {
  const int below = is_leaf() ? 0 : 1;
  std::size_t from = 0;
  for (std::size_t left = end; left > 1; left -= left / 2) {
    if (compare(from + left / 2, key) < below) from += left / 2;
  }
  return is_leaf() && compare(from, key) < 0 ? from + 1 : from;
}

void NodeView::copy_key(std::size_t i, std::string& key) const {
  const NodeSlot& own = slot(i);
  const Raw rest = own.key_bytes > head_bytes ? tail(own) : Raw{};
  const std::uint64_t head = __builtin_bswap64(own.head);
  if (own.key_bytes < head_bytes) {
    key.assign(reinterpret_cast<const char*>(&head), own.key_bytes);
    return;
  }
  if (key.size() != own.key_bytes) key.resize(own.key_bytes);
  std::memcpy(key.data(), &head, head_bytes);
  rest.copy(key.data() + head_bytes, rest.size());
}

std::vector<NodeItem> NodeView::items() const {
  std::vector<NodeItem> result;
  result.reserve(count() + 1);
  for (std::size_t i = 0; i < count(); ++i) {
    copy_key(i, result.emplace_back(NodeItem{{}, target(i)}).key);
  }
  return result;
}

std::size_t NodeView::needed_bytes() const {
  std::size_t total = sizeof(NodeHeader) + count() * sizeof(NodeSlot);
  if (header().tail_bytes == 0) return total;
  for (std::size_t i = 0; i < count(); ++i) total += tail_bytes_of(slot(i).key_bytes);
  return total;
}

bool NodeView::has_room(const SearchKey& key) const {
  return slot_offset(count() + 1) + header().tail_bytes + key.tail().size() <= size_ &&
         (!has_order() || count() < header().order_slots * sizeof(NodeSlot));
}

void NodeWriter::add_slot(std::size_t i, const SearchKey& key, ObjectId target) {
  SHMTX_ASSERT(i <= count() && has_room(key));
  NodeHeader& stored = writable_header();
  const Raw rest = key.tail();
  stored.tail_bytes = static_cast<std::uint16_t>(stored.tail_bytes + rest.size());
  const std::size_t offset = size_bytes() - stored.tail_bytes;
  rest.copy(reinterpret_cast<char*>(writable_) + offset, rest.size());
  if (has_order()) {
    std::memmove(order() + i + 1, order() + i, count() - i);
    order()[i] = static_cast<std::uint8_t>(count());
  } else {
    std::memmove(&slot_at(i) + 1, &slot_at(i), (count() - i) * sizeof(NodeSlot));
  }
  slot_at(has_order() ? count() : i) = {
      key.head, target, static_cast<std::uint16_t>(key.size()), static_cast<std::uint16_t>(offset),
      stored.prefix_bytes != 0 ? key.hint(stored.prefix_bytes) : 0};
  ++stored.count;
}

// A key between two others has all that those share, so only a new first or last one matters.
void NodeWriter::insert(std::size_t i, const SearchKey& key, ObjectId target) {
  add_slot(i, key, target);
  if (i <= first_key() || i + 1 == count()) update_prefix();
}

void NodeWriter::update_prefix() {
  NodeHeader& stored = writable_header();
  std::size_t prefix = 0;
  if (stored.tail_bytes > 0 && count() > first_key()) {
    const NodeSlot& first = slot(first_key());
    const NodeSlot& last = slot(count() - 1);
    prefix = static_cast<std::size_t>(std::countl_zero(first.head ^ last.head)) / 8;
    if (prefix == head_bytes) prefix += common_prefix_bytes(tail(first), tail(last));
    prefix = std::min<std::size_t>({prefix, first.key_bytes, last.key_bytes});
  }
  if (prefix < least_prefix_bytes) prefix = 0;
  if (prefix == stored.prefix_bytes) return;
  stored.prefix_bytes = static_cast<std::uint16_t>(prefix);
  std::string key;
  for (std::size_t i = first_key(); prefix > 0 && i < count(); ++i) {
    copy_key(i, key);
    slot_at(place_of(i)).hint = SearchKey{key}.hint(prefix);
  }
}

// With an order, the slot that lies last fills the gap.
void NodeWriter::remove(std::size_t i) {
  const std::size_t place = place_of(i);
  const std::size_t last = count() - 1;
  if (has_order()) {
    slot_at(place) = slot_at(last);
    std::replace(order(), order() + count(), static_cast<std::uint8_t>(last),
                 static_cast<std::uint8_t>(place));
    std::memmove(order() + i, order() + i + 1, last - i);
  } else {
    std::memmove(&slot_at(i), &slot_at(i) + 1, (last - i) * sizeof(NodeSlot));
  }
  --writable_header().count;
}

void NodeWriter::assign(std::uint16_t height, std::span<const NodeItem> items) {
  const std::size_t needed = node_bytes_for(items);
  if (needed > size_bytes() || size_bytes() > page_bytes) fail_keys();
  const std::size_t capacity = node_capacity(height, size_bytes());
  const std::size_t order_bytes = needed <= capacity ? size_bytes() - capacity : 0;
  writable_header() = {.height = static_cast<std::uint8_t>(height),
                       .order_slots = static_cast<std::uint8_t>(order_bytes / sizeof(NodeSlot))};
  for (const NodeItem& item : items) add_slot(count(), SearchKey{item.key}, item.target);
  update_prefix();
}

}  // namespace shmtx::detail
