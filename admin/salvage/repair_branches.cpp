// Repairs what global transactions keep in a region: system roots and prepared branches.
#include <algorithm>
#include <unordered_set>

#include "admin/salvage/repair.hpp"
#include "runtime/disk/catalog.hpp"
#include "runtime/transaction/branch_record.hpp"

namespace shmtx::detail {
namespace {

/// The layout of what lies under a system root is not known here, so any word that could be an id
/// counts as one.
bool leads_to_a_loss(Survivors& objects, const Survivor& root) {
  std::unordered_set<ObjectId> seen;
  for (std::vector<const Survivor*> unvisited{&root}; !unvisited.empty();) {
    const Survivor& object = *unvisited.back();
    unvisited.pop_back();
    if (!object.is_whole()) return true;
    for (std::size_t at = 0; at + sizeof(ObjectId) <= object.type.size(); at += sizeof(ObjectId)) {
      const auto id = load<ObjectId>(object.bytes + at);
      if (objects.is_unknown(id)) return true;
      const Survivor* next = objects.find(id);
      if (next != nullptr && seen.insert(id).second) unvisited.push_back(next);
    }
  }
  return false;
}

/// As much of a record's encoding as is proved, from its start.
struct RecordRemains {
  RecordRemains(Survivors& objects, ObjectId first) {
    for (ObjectId id = first; id != ObjectId::null;) {
      const Survivor* part = objects.find(id);
      const std::optional<ObjectId> next = objects.read<ObjectId>(part);
      if (!next || std::ranges::find(parts, id) != parts.end()) return;
      parts.push_back(std::exchange(id, *next));
      for (std::size_t at = sizeof(ObjectId); at < part->type.size(); ++at) {
        if (!objects.is_proved(*part, at, 1)) return;
        encoded.push_back(part->bytes[at]);
      }
    }
    record = BranchRecord::decode(encoded);
  }

  /// The encoding starts with it, after its length.
  std::optional<std::string> global_id() const {
    constexpr std::size_t start = sizeof(std::uint32_t);
    if (encoded.size() < start) return std::nullopt;
    const auto length = load<std::uint32_t>(encoded.data());
    if (length > encoded.size() - start) return std::nullopt;
    return std::string{reinterpret_cast<const char*>(encoded.data()) + start, length};
  }

  std::vector<ObjectId> parts;
  std::vector<std::byte> encoded;
  std::optional<BranchRecord> record;
};

bool is_as_prepared(Survivors& objects, const BranchRecord::Item& item) {
  if (raw(index_of(item.id)) >= objects.all().size()) return false;
  const Survivor& object = objects.all()[raw(index_of(item.id))];
  return object.id == item.id && object.is_whole() && !object.changed && !object.is_orphan();
}

}  // namespace

void repair_system_roots(Survivors& objects) {
  bool cleared = false;
  for (std::uint32_t i = name_buckets; i < built_in_objects; ++i) {
    Survivor& root = *objects.find(built_in_object(i));
    if (!leads_to_a_loss(objects, root)) continue;
    store(objects.rewrite(root), ObjectId::null);
    cleared = true;
  }
  if (!cleared) return;
  objects.losses.push_back(
      {Loss::Kind::outcomes,
       "the outcomes of global transactions or the heuristic decisions that the region "
       "remembered, if it had any"});
}

void repair_branches(Survivors& objects) {
  const std::string aborted =
      "a prepared branch, which is aborted in the copy whatever its outcome";
  std::unordered_set<ObjectId> kept;
  std::unordered_set<ObjectId> explained;
  for (const Survivor* first : objects.of_type(branch_type)) {
    const RecordRemains remains{objects, first->id};
    bool usable = remains.record.has_value();
    if (remains.record) {
      for (const BranchRecord::Item& item : remains.record->items) {
        usable &= is_as_prepared(objects, item);
        explained.insert(item.id);
      }
    }
    if (!usable) {
      objects.losses.push_back(
          {.kind = Loss::Kind::branch, .what = aborted, .name = remains.global_id()});
      continue;
    }
    for (const ObjectId part : remains.parts) objects.claim(part);
    for (const BranchRecord::Item& item : remains.record->items) kept.insert(item.id);
  }

  bool unexplained = false;
  for (Survivor& object : objects.all()) {
    if (!object.type.is_pending() || kept.contains(object.id)) continue;
    unexplained |= !explained.contains(object.id);
    Survivors::drop(object);
  }
  // If a record has lost its entry, only the objects that its branch created still tell of it.
  const auto is_branch = [](const Loss& loss) { return loss.kind == Loss::Kind::branch; };
  if (unexplained && std::ranges::none_of(objects.losses, is_branch)) {
    objects.losses.push_back({Loss::Kind::branch, aborted});
  }
}

}  // namespace shmtx::detail
