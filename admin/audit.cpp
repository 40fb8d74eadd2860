#include "admin/audit.hpp"

#include <algorithm>
#include <unordered_set>

#include "runtime/disk/catalog.hpp"
#include "runtime/locking/lock_table.hpp"
#include "runtime/locking/watches.hpp"
#include "runtime/memory/size_classes.hpp"
#include "runtime/mvcc/versions.hpp"

namespace shmtx::detail {
namespace {

/// The pieces that an allocator has handed out, to be claimed by their owners.
class Pieces {
 public:
  Pieces(const Allocator& allocator, FunctionRef<void(const std::string&)> problem) {
    allocator.audit(
        [&](std::uint64_t address, std::size_t size) { all_.push_back({address, size}); }, problem);
  }

  bool has(std::uint64_t address) { return find(address) != nullptr; }

  /// False unless it is an unclaimed piece of the right size.
  bool claim(std::uint64_t address, std::size_t size) {
    Piece* piece = find(address);
    return piece != nullptr && size > 0 && piece->size == Allocator::piece_bytes(size) &&
           !std::exchange(piece->claimed, true);
  }

  std::uint64_t unclaimed_bytes() const {
    std::uint64_t total = 0;
    for (const Piece& piece : all_) total += piece.claimed ? 0 : piece.size;
    return total;
  }

 private:
  struct Piece {
    std::uint64_t address;
    std::size_t size;
    bool claimed = false;
  };

  Piece* find(std::uint64_t address) {
    const auto found = std::ranges::lower_bound(all_, address, {}, &Piece::address);
    return found != all_.end() && found->address == address ? &*found : nullptr;
  }

  std::vector<Piece> all_;
};

class Audit {
 public:
  explicit Audit(const Memory& memory)
      : memory_(memory),
        header_(memory.header()),
        heap_(Allocator::heap(memory), [&](const std::string& text) { report("heap: {}", text); }),
        data_space_(Allocator::data_space(memory),
                    [&](const std::string& text) { report("the data space: {}", text); }),
        accounted_(header_.table.top.get()) {}

  std::vector<std::string> run() {
    if (header_.committing.slot.get() != 0) report("a commit is unfinished");
    if (header_.commits.durable > header_.commits.flush_target.get() ||
        header_.commits.flush_target.get() > header_.commits.clock) {
      report("the durable position, the flush and the clock are out of order");
    }
    check_entries();
    check_garbage();
    for (const Lane& lane : header_.lanes) check_lane(lane);
    check_slots();
    check_queue();
    check_free_entries();
    if (const auto bytes = heap_.unclaimed_bytes())
      report("{} bytes of the heap are leaked", bytes);
    if (const auto bytes = data_space_.unclaimed_bytes())
      report("{} bytes of the data space are leaked", bytes);
    return std::move(problems_);
  }

 private:
  template <class... Arguments>
  void report(fmt::format_string<const Arguments&...> format, const Arguments&... arguments) {
    constexpr std::size_t most_reported = 20;
    if (problems_.size() < most_reported) problems_.push_back(fmt::format(format, arguments...));
  }

  /// Null, after a report, unless `ref` is a block of the right size that has no other owner.
  template <class T, class Size>
  T* claim(BlockRef ref, std::string_view what, Size size_of) {
    const std::uint64_t address = std::uint64_t{raw(ref)} * block_alignment;
    if (heap_.has(address) &&
        heap_.claim(address, round_up(size_of(memory_.block<T>(ref)), block_alignment))) {
      return &memory_.block<T>(ref);
    }
    report("{} at block {} is free, shared or of the wrong size", what, raw(ref));
    return nullptr;
  }

  const Version* claim_version(BlockRef ref) {
    return claim<Version>(ref, "a version",
                          [](const Version& v) { return Version::block_bytes(v.type); });
  }

  const Chunk* claim_chunk(BlockRef ref) {
    return claim<Chunk>(ref, "a chunk",
                        [](const Chunk& c) { return sizeof(Chunk) + c.capacity_bytes; });
  }

  bool account_for(ObjectIndex index) {
    if (is_in_table(header_, index) && !accounted_[raw(index)])
      return accounted_[raw(index)] = true;
    report("entry {} is used twice, or is out of range", raw(index));
    return false;
  }

  void claim_file_address(const Version& version) {
    if (!data_space_.claim(memory_.entry(version.index).file_address.get(),
                           version.type.stored_size())) {
      report("the file address of object {} is free, shared or of the wrong size",
             raw(version.index));
    }
  }

  void check_entries() {
    std::uint64_t live = 0;
    for (std::uint32_t i = 1; i < header_.table.top.get(); ++i) {
      live += check_chain(ObjectIndex{i}) ? 1U : 0U;
      check_lock_queue(ObjectIndex{i});
    }
    if (live != header_.objects.count.get() + std::uint64_t{built_in_objects}) {
      report("the count of objects is off: {} are live", live);
    }
  }

  /// Returns whether the object is live.
  bool check_chain(ObjectIndex index) {
    const Version* newest = nullptr;
    Timestamp above = next(header_.commits.clock);
    for (BlockRef ref = memory_.entry(index).newest.get(); ref != BlockRef::null;) {
      const Version* version = claim_version(ref);
      if (version == nullptr) return false;
      if (newest == nullptr) newest = version;
      const bool whole = version->type.is_object()
                             ? version->type.is_valid()
                             : version == newest && version->older.get() != BlockRef::null;
      if (!whole || version->index != index || version->generation != newest->generation ||
          version->timestamp.get() >= above) {
        report("the versions of object {} are out of order, or not its own", raw(index));
        return false;
      }
      if (version != newest) replaced_.insert(ref);
      above = version->timestamp.get();
      ref = version->older.get();
    }
    if (newest == nullptr || !account_for(index) || !newest->type.is_object()) return false;
    claim_file_address(*newest);
    return true;
  }

  void check_lock_queue(ObjectIndex index) {
    LockMode strongest = LockMode::none;
    for (BlockRef ref = memory_.entry(index).locks.get(); ref != BlockRef::null;) {
      const auto* record =
          claim<LockRecord>(ref, "a lock", [](auto&) { return sizeof(LockRecord); });
      if (record == nullptr) return;
      if (record->index != index) report("object {} has another's lock", raw(index));
      if (locks_conflict(strongest, record->held.get())) {
        report("object {} has locks that conflict", raw(index));
      }
      check_flags(*record);
      strongest = std::max(strongest, record->held.get());
      queued_locks_.insert(std::exchange(ref, record->next_in_queue.get()));
    }
  }

  void check_flags(const LockRecord& record) {
    if (has_flag(record, LockFlag::polls) && !is_waiting(record)) {
      report("a lock on object {} polls, and waits for nothing", raw(record.index));
    }
    const bool alerted = has_flag(record, LockFlag::alerted);
    const bool has_turn = has_flag(record, LockFlag::has_turn);
    const bool sound = is_consumer(record)
                           ? is_in_table(header_, record.front_end.get()) && !(alerted && has_turn)
                           : !alerted && !has_turn;
    if (!sound) report("a consumer of object {} is in no valid state", raw(record.index));
  }

  /// Returns the last.
  BlockRef check_garbage_list(BlockRef first) {
    BlockRef last = BlockRef::null;
    for (BlockRef ref = first; ref != BlockRef::null; ref = memory_.version(ref).next.get()) {
      if (replaced_.erase(last = ref) == 0) {
        report("block {} is listed as garbage, and is no replaced version", raw(ref));
        break;
      }
    }
    return last;
  }

  void check_garbage() {
    check_garbage_list(header_.shared_garbage.get());
    for (const Lane& lane : header_.lanes) check_garbage_list(lane.garbage.first.get());
    for (const Parking& parking : header_.parkings) {
      const BlockRef last = check_garbage_list(parking.first.get());
      if (last != BlockRef::null && last != parking.last.get()) report("a parking has a wrong end");
    }
    if (!replaced_.empty()) report("{} replaced versions would never be freed", replaced_.size());
  }

  void check_lane(const Lane& lane) {
    if (lane.journal.count != 0) report("a step is unfinished");
    std::uint64_t bytes = 0;
    for (std::size_t i = 0; i < Lane::spare_classes; ++i) {
      const std::size_t size = size_classes[i].piece_bytes;
      for (BlockRef ref = lane.spares[i].get(); ref != BlockRef::null; bytes += size) {
        const auto* spare = claim<Version>(ref, "a spare block", [&](auto&) { return size; });
        if (spare == nullptr) return;
        ref = spare->next.get();
      }
    }
    if (bytes != lane.spare_bytes.get()) report("a lane has a wrong count of its spare blocks");
  }

  void check_slots() {
    std::uint32_t branches = 0;
    for (std::uint32_t i = 0; i < header_.slots_ever_used; ++i) {
      const Slot& slot = header_.slots[i];
      const bool holds = slot.staged.get() != BlockRef::null ||
                         slot.locks.get() != BlockRef::null || slot.chunk.get() != BlockRef::null ||
                         slot.branch.get() != ObjectId::null;
      if (holds && slot.owner == Token::none) report("slot {} has no owner, and is not empty", i);
      branches += slot.branch.get() != ObjectId::null ? 1U : 0U;
      if (slot.chunk.get() != BlockRef::null) claim_chunk(slot.chunk.get());
      check_staged(slot);
      check_owned_locks(SlotIndex{i}, slot);
    }
    if (!queued_locks_.empty()) report("{} locks belong to no slot", queued_locks_.size());
    if (branches != header_.branches.count.get()) report("the count of branches is off");
  }

  void check_staged(const Slot& slot) {
    for (BlockRef ref = slot.staged.get(); ref != BlockRef::null;) {
      const Version* version = claim_version(ref);
      if (version == nullptr) return;
      const Timestamp mark = version->timestamp.get();
      if (mark < Version::unused_creation) report("a staged version is installed");
      if (mark != Version::staged_update && account_for(version->index))
        claim_file_address(*version);
      ref = version->next.get();
    }
  }

  void check_owned_locks(SlotIndex index, const Slot& slot) {
    std::uint32_t count = 0;
    for (BlockRef ref = slot.locks.get(); ref != BlockRef::null; ++count) {
      if (queued_locks_.erase(ref) == 0 || memory_.lock(ref).slot != index) {
        return report("slot {} has a lock that is in no queue, or is another's", raw(index));
      }
      if ((memory_.lock(ref).wanted.get() != LockMode::none) != (slot.waiting_on.get() == ref)) {
        report("slot {} is wrong about what it waits for", raw(index));
      }
      ref = memory_.lock(ref).next_owned.get();
    }
    if (count != slot.lock_count.get()) report("slot {} has a wrong count of locks", raw(index));
  }

  void check_queue() {
    BlockRef last = BlockRef::null;
    Timestamp reached{};
    for (BlockRef ref = header_.queue.first.get(); ref != BlockRef::null;) {
      const Chunk* chunk = claim_chunk(ref);
      if (chunk == nullptr) return;
      if (chunk->last.get() < reached || chunk->last.get() > header_.commits.clock ||
          chunk->used_bytes.get() > chunk->capacity_bytes ||
          !is_well_formed({memory_.chunk(ref).bytes(), chunk->used_bytes.get()})) {
        report("the chunk at block {} is out of order or malformed", raw(ref));
      }
      reached = chunk->last.get();
      last = std::exchange(ref, chunk->next.get());
    }
    if (last != header_.queue.last.get()) report("the commit queue has a wrong end");
  }

  void check_free_entries() {
    for (ObjectIndex index = header_.objects.first_free.get();
         index != ObjectIndex::null && account_for(index);) {
      index = index_of(ObjectId{memory_.entry(index).file_address.get()});
    }
    const auto lost = std::count(accounted_.begin() + 1, accounted_.end(), false);
    if (lost > 0) report("{} entries of the table are leaked", lost);
  }

  std::vector<std::string> problems_;
  const Memory& memory_;
  const Header& header_;
  Pieces heap_;
  Pieces data_space_;
  std::vector<bool> accounted_;
  std::unordered_set<BlockRef> replaced_;
  std::unordered_set<BlockRef> queued_locks_;
};

}  // namespace

std::vector<std::string> audit_memory(const Latch& latch) { return Audit{latch.memory()}.run(); }

}  // namespace shmtx::detail
