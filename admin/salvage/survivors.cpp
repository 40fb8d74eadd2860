#include "admin/salvage/survivors.hpp"

#include <algorithm>
#include <limits>

#include "runtime/containers/map_node.hpp"
#include "runtime/disk/catalog.hpp"
#include "runtime/memory/allocator.hpp"
#include "runtime/transaction/stored_type.hpp"

namespace shmtx::detail {
namespace {

/// The room that a container's header takes at most, with the hash of its name. One that links to a
/// description takes that much more.
constexpr std::size_t plain_header_piece_bytes = 32;

}  // namespace

// Only containers have strings and records.
bool Survivor::is_orphan() const {
  return is_located() && !claimed && !type.is_pending() && raw(index_of(id)) > built_in_objects &&
         (type.kind() == Kind::string || type.kind() == Kind::internal);
}

Survivors::Survivors(ProvedState& state) : data_(state.data) {
  const auto top = static_cast<std::uint32_t>(std::clamp<std::uint64_t>(
      state.table.size() / sizeof(CatalogEntry), built_in_objects + 1, max_objects));
  entries_.push_back({ObjectId::null});
  std::uint32_t highest = 0;
  bool any_unknown = false;
  for (std::uint32_t i = 1; i < top; ++i) {
    const Survivor& entry = entries_.emplace_back(read_entry(state.table, i));
    highest = std::max(highest, generation_of(entry.id));
    any_unknown |= entry.state == Survivor::State::unknown;
  }
  while (entries_.back().state == Survivor::State::free && generation_of(entries_.back().id) == 0) {
    entries_.pop_back();
  }
  // Nothing bounds the generation that a lost entry had, and reusing it would revive old `Ref`s.
  // Halfway to the wrap is as far as can be both from those and from starting again at 1.
  generation_past_lost_ = highest + (std::numeric_limits<std::uint32_t>::max() - highest) / 2;
  if (any_unknown) map_addresses();
}

Survivor Survivors::read_entry(const ProvedSpace& table, std::uint32_t index) const {
  const Survivor unknown{.id = object_id(ObjectIndex{index}, 0), .state = Survivor::State::unknown};
  const std::uint64_t address = catalog_address(ObjectIndex{index});
  if (index > built_in_objects && !table.is_proved(address, offsetof(CatalogEntry, unused))) {
    return unknown;
  }
  const CatalogEntry entry = index <= built_in_objects ? built_in_entry(index - 1)
                                                       : load<CatalogEntry>(table.data() + address);
  const ObjectId id = object_id(ObjectIndex{index}, entry.generation);
  const TypeTag type{entry.type};
  if (!type.is_object()) return {id};
  if (!type.is_valid() || entry.generation == 0 || entry.file_address % data_alignment != 0 ||
      entry.file_address > data_.size() || type.stored_size() > data_.size() - entry.file_address) {
    return unknown;
  }
  const bool whole = data_.is_proved(entry.file_address, type.stored_size());
  return {id, type, data_.data() + entry.file_address,
          whole ? Survivor::State::whole : Survivor::State::damaged};
}

void Survivors::map_addresses() {
  owned_.resize(data_.size() / data_alignment);
  headerless_.resize(data_.size() / page_bytes);
  const auto mark = [](std::vector<bool>& marks, std::uint64_t first, std::uint64_t count) {
    for (std::uint64_t i = first; i < std::min(first + count, marks.size()); ++i) marks[i] = true;
  };
  const bool has_links = std::ranges::any_of(entries_, [](const Survivor& object) {
    return object.type.matches(description_type) || object.type.matches(record_type);
  });
  const std::size_t largest_header_piece_bytes =
      plain_header_piece_bytes + (has_links ? sizeof(DescriptionLink) : 0);
  mark(owned_, 0, built_in_entry(built_in_objects).file_address / data_alignment);
  for (const Survivor& object : entries_) {
    if (!object.is_located()) continue;
    const std::size_t piece = Allocator::piece_bytes(object.type.stored_size());
    auto start = static_cast<std::uint64_t>(object.bytes - data_.data());
    mark(owned_, start / data_alignment, piece / data_alignment);
    if (piece <= largest_header_piece_bytes || headerless_[start / page_bytes]) continue;
    // Only the first piece of a slab starts a page, and all its pieces have one size.
    while (start % page_bytes != 0 && start >= piece) start -= piece;
    mark(headerless_, start / page_bytes, Allocator::span_units(object.type.stored_size()));
  }
}

Survivor* Survivors::find(ObjectId id) {
  if (raw(index_of(id)) >= entries_.size()) return nullptr;
  Survivor& entry = entries_[raw(index_of(id))];
  return entry.id == id && entry.is_located() && !entry.type.is_pending() ? &entry : nullptr;
}

Survivor* Survivors::find(ObjectId id, const ObjectType& type) {
  Survivor* object = find(id);
  return object != nullptr && object->type.matches(type) ? object : nullptr;
}

bool Survivors::is_whole(ObjectId id) {
  const Survivor* object = find(id);
  return object != nullptr && object->is_whole();
}

bool Survivors::is_unknown(ObjectId id) const {
  return generation_of(id) != 0 && raw(index_of(id)) < entries_.size() &&
         entries_[raw(index_of(id))].state == Survivor::State::unknown;
}

std::vector<Survivor*> Survivors::select(FunctionRef<bool(TypeTag)> matches) {
  std::vector<Survivor*> found;
  for (Survivor& entry : entries_) {
    if (entry.is_located() && !entry.type.is_pending() && matches(entry.type)) {
      found.push_back(&entry);
    }
  }
  return found;
}

std::vector<Survivor*> Survivors::of_type(const ObjectType& type) {
  return select([&](TypeTag found) { return found.matches(type); });
}

bool Survivors::is_proved(const Survivor& object, std::size_t offset, std::size_t length) const {
  if (!object.is_located() || offset + length > object.type.stored_size()) return false;
  return object.is_whole() ||
         data_.is_proved(static_cast<std::uint64_t>(object.bytes - data_.data()) + offset, length);
}

bool Survivors::claim(ObjectId id) {
  if (find(id) == nullptr && !is_unknown(id)) return true;
  return !std::exchange(entries_[raw(index_of(id))].claimed, true);
}

void Survivors::locate(ObjectId id, TypeTag type, std::uint64_t file_address) {
  entries_[raw(index_of(id))] = {id, type, data_.data() + file_address, Survivor::State::whole};
  for (std::uint64_t at = file_address; at < file_address + type.stored_size();
       at += data_alignment) {
    owned_[at / data_alignment] = true;
  }
}

std::byte* Survivors::rewrite(Survivor& object) {
  object.state = Survivor::State::whole;
  object.changed = true;
  return object.bytes;
}

Survivor& Survivors::create(TypeTag type) {
  if (entries_.size() >= max_objects) {
    fail(Errc::limit_exceeded, "the table has no room for the parts of a rebuilt container");
  }
  const ObjectId id = object_id(static_cast<ObjectIndex>(entries_.size()), 1);
  std::byte* bytes = created_.emplace_back(type.stored_size()).data();
  return entries_.emplace_back(Survivor{id, type, bytes, Survivor::State::whole, true, true});
}

void Survivors::drop(ObjectId id) {
  if (Survivor* object = find(id)) drop(*object);
}

void Survivors::drop(Survivor& object) { object = {.id = object.id, .changed = true}; }

void Survivors::for_each_unowned_place(FunctionRef<void(std::uint64_t)> visit) const {
  for (std::uint64_t i = 0; i < owned_.size(); ++i) {
    if (!owned_[i]) visit(i * data_alignment);
  }
}

std::size_t Survivors::inner_node_slots_at(std::uint64_t address) {
  if (address + full_node_bytes > data_.size() || !data_.is_proved(address, full_node_bytes))
    return 0;
  const NodeView node{data_.data() + address, full_node_bytes};
  if (!node.is_well_formed() || node.is_leaf() || node.has_order() || node.count() < 2) return 0;
  bool has_known_child = false;
  for (std::size_t i = 0; i < node.count(); ++i) {
    const bool known = find(node.target(i), map_node_type) != nullptr;
    if (!known && !is_unknown(node.target(i))) return 0;
    has_known_child |= known;
  }
  return has_known_child ? node.count() : 0;
}

// Every sort of header starts with the id of a part. So do the slots of an inner node whose entry
// is lost, but those are no headers.
bool Survivors::may_hide_owner(FunctionRef<bool(TypeTag)> is_part) {
  bool possible = false;
  std::uint64_t node_end = 0;
  for_each_unowned_place([&](std::uint64_t address) {
    if (possible || headerless_[address / page_bytes] || address < node_end) return;
    if (const std::size_t slots = inner_node_slots_at(address)) {
      node_end = address + sizeof(NodeHeader) + slots * sizeof(NodeSlot);
      return;
    }
    const auto id = load<ObjectId>(data_.data() + address);
    const Survivor* part = find(id);
    const bool fits = part != nullptr ? is_part(part->type) : is_unknown(id);
    possible =
        !data_.is_proved(address, sizeof id) || (fits && !entries_[raw(index_of(id))].claimed);
  });
  return possible;
}

CopiedEntry Survivors::copied(ObjectIndex index) const {
  const Survivor& entry = entries_[raw(index)];
  if (entry.is_whole()) return {generation_of(entry.id), entry.type, entry.bytes};
  const bool unknown = entry.state == Survivor::State::unknown;
  return {unknown ? generation_past_lost_ : generation_of(entry.id), TypeTag{0}, nullptr};
}

}  // namespace shmtx::detail
