// The commit path: encode in private; then, under the latch, stage, validate and install.
#include <sched.h>

#include "runtime/commit/install.hpp"
#include "runtime/disk/catalog.hpp"
#include "runtime/locking/slot_cleanup.hpp"
#include "runtime/mvcc/garbage.hpp"
#include "runtime/mvcc/staging.hpp"
#include "runtime/mvcc/versions.hpp"
#include "runtime/transaction/session.hpp"

namespace shmtx::detail {
namespace {

/// More than this is copied with the latch let go.
constexpr std::size_t most_copied_under_latch = 16 << 10;

Version& origin_of(const Access& access) { return *static_cast<Version*>(access.origin); }

bool is_update(const Access& access) {
  return access.effect != Effect::none && access.original != nullptr;
}

}  // namespace

bool Session::try_commit(bool keep_locks) {
  engine_->memory().check_usable();
  return workspace_.has_changes() ? try_commit_changes(keep_locks) : try_commit_reads();
}

// A snapshot is consistent, so reads alone need no validation. The exception is a prepared branch:
// it may have committed in another region already, and what followed it there may be visible here.
bool Session::try_commit_reads() {
  const Header& header = engine_->header();
  if (!locks_reads_ && options_.isolation != Isolation::snapshot &&
      (header.branches.count.get() > 0 || header.branches.last_end.get() > snapshot_)) {
    Latch latch{engine_->memory(), deadline_};
    if (validate(latch) != Validity::valid) return false;
  }

  Timestamp newest_read{};
  for (const Access& access : workspace_.accesses()) {
    // The absence of an object does not say since when.
    const bool found = access.original != nullptr;
    newest_read = std::max(newest_read,
                           found ? origin_of(access).timestamp.get() : header.commits.clock.load());
  }
  committed_ = Timestamp::none;
  awaited_ = sync_ ? newest_read : std::min(newest_read, header.commits.last_sync.get());
  return true;
}

bool Session::try_commit_changes(bool keep_locks) {
  const Memory& memory = engine_->memory();
  const Durability durability = sync_ ? Durability::sync : Durability::deferred;
  const std::size_t copied_bytes = encode_changes();
  engine_->group_commit().keep_pace(durability, deadline_);

  Latch latch{memory, deadline_};
  const Bytes unqueued = stage_changes(latch, copied_bytes);
  const Validity validity = validate(latch);
  if (validity == Validity::valid) {
    committed_ = commit_staged(latch, slot_.index(), unqueued, durability);
    awaited_ = sync_ ? committed_ : Timestamp::none;
    slot_->snapshot.store(Timestamp::none, std::memory_order_release);
  }
  if (!keep_locks) empty_slot(latch, *slot_);
  if (is_collection_due(memory.header())) collect_garbage(latch);
  // The holder may only be waiting for this processor.
  if (validity == Validity::locked) latch.unlocked(::sched_yield);
  return validity == Validity::valid;
}

// A file address is read without the latch. It can be wrong only if the object has been destroyed,
// and then validation fails. Returns how many bytes new versions will need copied into them.
std::size_t Session::encode_changes() {
  const Memory& memory = engine_->memory();
  std::size_t copied_bytes = 0;
  for (const Access& access : workspace_.accesses()) {
    // A creation that came to nothing has used up its generation too, and its `Ref` may be stored.
    const bool unused =
        access.original == nullptr && access.origin != nullptr && access.effect != Effect::written;
    if (unused || access.effect == Effect::destroyed) {
      write_catalog_entry(changes_, access.id, 0, TypeTag{0});
    }
    if (access.effect != Effect::written) continue;
    Version& origin = origin_of(access);
    const std::uint64_t file_address = memory.entry(index_of(access.id)).file_address.get();
    const Bytes bytes{access.copy, access.size};
    if (access.original == nullptr || access.type != origin.type.bits()) {
      write_catalog_entry(changes_, access.id, file_address, TypeTag{access.type});
    }
    if (access.original == nullptr) {
      changes_.add(Space::data, file_address, bytes);
      origin.type = TypeTag{access.type};
      origin.timestamp.plain_store(Version::staged_creation);
    } else {
      changes_.add_difference(Space::data, file_address, {access.original, access.size}, bytes);
      copied_bytes += access.size;
    }
  }
  if (changes_.bytes().size() > std::numeric_limits<std::uint32_t>::max()) {
    fail(Errc::limit_exceeded, "a transaction in {} has over 4 GiB of changes to log; split it",
         quote_path(memory.region()));
  }
  return copied_bytes;
}

// Returns the changes that are not in a chunk yet.
Bytes Session::stage_changes(Latch& latch, std::size_t copied_bytes) {
  const Bytes changes = changes_.bytes();
  const bool bulky = copied_bytes + changes.size() > most_copied_under_latch;
  for (const Access& access : workspace_.accesses()) {
    if (!is_update(access)) continue;
    const bool written = access.effect == Effect::written;
    Version& version = stage_update(latch, engine_->allocator(), *slot_, access.id,
                                    TypeTag{written ? access.type : 0});
    if (written && !bulky) std::memcpy(version.bytes(), access.copy, access.size);
  }
  if (!bulky) {
    make_queue_room(latch, engine_->allocator(), *slot_, changes.size());
    return changes;
  }

  BlockRef staged = slot_->staged.get();
  const bool own_chunk = changes.size() > shared_chunk_bytes;
  Chunk* chunk =
      own_chunk ? &stage_chunk(latch, engine_->allocator(), *slot_, changes.size()) : nullptr;
  latch.unlocked([&] {
    // The staged list starts with the updates, last first.
    const std::span<const Access> accesses = workspace_.accesses();
    for (auto access = accesses.rbegin(); access != accesses.rend(); ++access) {
      if (!is_update(*access)) continue;
      Version& version = engine_->memory().version(staged);
      if (version.type.is_object()) std::memcpy(version.bytes(), access->copy, access->size);
      staged = version.next.get();
    }
    if (!own_chunk) return;
    std::memcpy(chunk->bytes(), changes.data(), changes.size());
    chunk->used_bytes.plain_store(static_cast<std::uint32_t>(changes.size()));
  });
  if (own_chunk) return {};
  make_queue_room(latch, engine_->allocator(), *slot_, changes.size());
  return changes;
}

// What was read cannot have been freed, so the same address means the same version. Under locks
// this finds nothing, except for a finisher of branches whose borrowed locks another finisher has
// ended.
Session::Validity Session::validate(Latch& latch) {
  const Memory& memory = latch.memory();
  if (locks_reads_ && locker_.finishing == 0) return Validity::valid;
  for (const Access& access : workspace_.accesses()) {
    if (options_.isolation == Isolation::snapshot && !is_update(access)) continue;
    const Entry& entry = memory.entry(index_of(access.id));
    if (access.original != nullptr) {
      if (entry.newest.get() != memory.ref_of(access.origin)) return Validity::changed;
    } else if (const Version* newest = newest_version(memory, access.id)) {
      if (!newest->type.is_pending()) return Validity::changed;
    }
    if (entry.locks.get() == BlockRef::null) continue;
    while (const std::optional<SlotIndex> holder = conflicting_holder(access)) {
      if (!reclaim_if_abandoned(latch, *holder)) return Validity::locked;
    }
  }
  return Validity::valid;
}

// Reading what another has locked for writing is fine, since that one commits later, unless it is a
// prepared branch.
std::optional<SlotIndex> Session::conflicting_holder(const Access& access) const {
  const Memory& memory = engine_->memory();
  const LockMode mode = is_update(access) ? LockMode::write : LockMode::read;
  if (mode == LockMode::read && memory.header().branches.count.get() == 0) return std::nullopt;
  for (BlockRef ref = memory.entry(index_of(access.id)).locks.get(); ref != BlockRef::null;) {
    const LockRecord& other = memory.lock(ref);
    ref = other.next_in_queue.get();
    if (other.slot == slot_.index() || !locks_conflict(other.held.get(), mode)) continue;
    const bool prepared = memory.slot(other.slot).branch.get() != ObjectId::null;
    if ((mode == LockMode::write || prepared) && !is_being_finished(memory, other, locker_)) {
      return other.slot;
    }
  }
  return std::nullopt;
}

void Session::acknowledge() {
  if (committed_ != Timestamp::none && awaited_ == Timestamp::none) {
    return engine_->note_deferred_commit();
  }
  try {
    engine_->group_commit().await_durable(awaited_, deadline_);
  } catch (const std::exception& error) {
    if (committed_ == Timestamp::none) throw;
    engine_->unconfirmed().add(committed_, engine_->header().commits.durable);
    engine_->note_deferred_commit();
    fail(Errc::outcome_unknown, "a commit may or may not last; {}. The cause: {}",
         engine_->memory().has_stopped() ? "open the region again, and read to find out"
                                         : "a read now shows it, and `flush` makes it durable",
         error.what());
  }
}

}  // namespace shmtx::detail
