#include "runtime/transaction/branch_record.hpp"

#include <algorithm>
#include <limits>

#include "base/checksum.hpp"
#include "base/codec.hpp"
#include "runtime/locking/lock_table.hpp"
#include "runtime/locking/slot_cleanup.hpp"
#include "runtime/locking/slot_lease.hpp"
#include "runtime/mvcc/versions.hpp"
#include "runtime/transaction/engine.hpp"

namespace shmtx::detail {
namespace {

// Each part is the id of the next, then a piece of the encoding.
constexpr ObjectType branch_part_type = internal_type("branch part");
constexpr std::size_t most_part_bytes = (1 << 20) - sizeof(ObjectId);

[[noreturn]] void fail_branch_record(const Memory& memory, ObjectId first) {
  fail(Errc::corrupt, "the prepared branch in object {} of {} is malformed; restore a backup",
       raw(index_of(first)), quote_path(memory.region()));
}

}  // namespace

// The items have no count: they go on to the end.
std::string BranchRecord::encode() const {
  std::string encoded;
  Encoder encoder{encoded};
  encoder.put(global_id);
  encoder.put(recovery_info);
  encoder.put(prepared_at_ns);
  for (const Item& item : items) encoder.put(item);
  return encoded;
}

std::optional<BranchRecord> BranchRecord::decode(Bytes encoded) {
  constexpr std::uint32_t any = std::numeric_limits<std::uint32_t>::max();
  Decoder decoder{text_of(encoded), {any, any}};
  BranchRecord record;
  bool whole = decoder.get(record.global_id) && decoder.get(record.recovery_info) &&
               decoder.get(record.prepared_at_ns);
  while (whole && !decoder.at_end()) whole = decoder.get(record.items.emplace_back());
  if (!whole) return std::nullopt;
  return record;
}

ObjectId store_branch_record(ObjectAccessor& accessor, const BranchRecord& record) {
  const std::string encoded = record.encode();
  ObjectId next = ObjectId::null;
  for (std::size_t part = divide_up(encoded.size(), most_part_bytes); part-- > 0;) {
    const std::size_t offset = part * most_part_bytes;
    const std::size_t size = std::min(most_part_bytes, encoded.size() - offset);
    const auto [id, bytes] =
        accessor.create(part == 0 ? branch_type : branch_part_type, sizeof(ObjectId) + size);
    store(bytes, std::exchange(next, id));
    std::memcpy(bytes + sizeof(ObjectId), &encoded[offset], size);
  }
  return next;
}

StoredBranch::StoredBranch(ObjectAccessor& accessor, ObjectId first) {
  for (ObjectId id = first; id != ObjectId::null;) {
    const auto [bytes, type] = accessor.try_read(id);
    if (bytes == nullptr || !type.matches(id == first ? branch_type : branch_part_type) ||
        type.size() < sizeof(ObjectId) || std::ranges::find(parts_, id) != parts_.end()) {
      fail_branch_record(accessor.memory(), first);
    }
    parts_.push_back(std::exchange(id, load<ObjectId>(bytes)));
    encoded_.insert(encoded_.end(), bytes + sizeof(ObjectId), bytes + type.size());
  }
  std::optional<BranchRecord> record = BranchRecord::decode(encoded_);
  if (!record) fail_branch_record(accessor.memory(), first);
  record_ = std::move(*record);
}

void StoredBranch::destroy(ObjectAccessor& accessor) const {
  for (const ObjectId id : parts_)
    accessor.destroy(id, id == parts_[0] ? branch_type : branch_part_type);
}

std::uint64_t global_hash(std::string_view global_id) {
  return checksum(std::as_bytes(std::span{global_id})) | 1;
}

void restore_branch(Engine& engine, ObjectId record) {
  const Memory& memory = engine.memory();
  ObjectAccessor loaded{memory, memory.header().commits.clock};
  const StoredBranch branch{loaded, record};

  SlotLease slot;
  slot.claim(memory, {});
  Latch latch{memory, {}};
  slot->global.plain_store(global_hash(branch->global_id));
  set_branch(latch, *slot, record);
  latch.end_step();
  for (const BranchRecord::Item& item : branch->items) {
    const Version* version =
        is_in_table(memory.header(), index_of(item.id)) ? newest_version(memory, item.id) : nullptr;
    const auto overruns = [&](const BranchRecord::Patch& patch) {
      return patch.offset + patch.bytes.size() > version->type.stored_size();
    };
    if (version == nullptr || std::ranges::any_of(item.patches, overruns)) {
      fail_branch_record(memory, record);
    }
    settle_lock(latch, lock_record(latch, engine.allocator(), slot.index(), index_of(item.id)),
                item.use == BranchRecord::Use::read ? LockMode::read : LockMode::write);
  }
}

}  // namespace shmtx::detail
