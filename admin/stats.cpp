#include "admin/stats.hpp"

#include <map>

#include "base/futex.hpp"
#include "runtime/locking/lock_table.hpp"
#include "runtime/locking/slot_cleanup.hpp"
#include "runtime/locking/slot_lease.hpp"
#include "runtime/transaction/branch_record.hpp"
#include "runtime/transaction/engine.hpp"
#include "runtime/transaction/names.hpp"
#include "runtime/transaction/stored_type.hpp"

namespace shmtx::detail {
namespace {

constexpr std::chrono::milliseconds stall{500};

using ProcessIds = std::map<Token, pid_t>;

pid_t process_of(const ProcessIds& ids, Token token) {
  const auto found = ids.find(token);
  return found != ids.end() ? found->second : 0;
}

Stats read_counters(Engine& engine) {
  const Header& header = engine.header();

  const auto flushes_by = [&](Strategy used) {
    return header.counters.flushes[static_cast<std::size_t>(used)].load();
  };
  Stats stats{
      .strategy = static_cast<Strategy>(header.store.settings.strategy),
      .deadlock_policy = static_cast<DeadlockPolicy>(header.store.settings.deadlock_policy),

      .objects = header.objects.count.get(),
      .memory_used_bytes = Allocator::heap(engine.memory()).used_units() * Allocator::unit_bytes,
      .disk_bytes = engine.store().disk_bytes(),
      .counted_for = std::chrono::nanoseconds{now_ns() - header.loaded_ns},
      .commits = raw(header.commits.clock.load()) - raw(header.loaded),
      .conflicts = header.counters.conflicts,
      .deadlocks = header.counters.deadlocks,
      .wal_flushes = flushes_by(Strategy::wal),
      .intention_list_flushes = flushes_by(Strategy::intention_list),
      .shadow_paging_flushes = flushes_by(Strategy::shadow_paging),
      .checkpoints = header.store.log.checkpoints,
      .forces = header.store.io.forces,
      .written_bytes = header.store.io.written_bytes,
      .dropped_tail = header.store.dropped_tail.data(),
      .healings = header.counters.healings,
      .scrubs = header.store.scrub.passes,
      .scrubbed_bytes = header.store.scrub.bytes};
  stats.flushes = stats.wal_flushes + stats.intention_list_flushes + stats.shadow_paging_flushes;
  const IoBackend backend = stats.flushes > 0 ? header.group_commit.last_backend.load()
                                              : engine.store().directory().backend();
  stats.io_uring = backend.io_uring;
  stats.direct_io = backend.direct_io;
  for (const std::atomic<std::uint64_t>& backed : header.backed_bytes) stats.memory_bytes += backed;
  return stats;
}

ProcessIds list_processes(const Memory& memory, Stats& stats) {
  ProcessIds ids;
  for (const ProcessEntry& process : memory.header().processes) {
    const Token token = process.token;
    if (token == Token::none || !memory.is_alive(token)) continue;
    stats.processes.push_back(ids[token] = process.pid);
  }
  std::ranges::sort(stats.processes);
  return ids;
}

void list_snapshots(const Header& header, const ProcessIds& ids, Stats& stats) {
  for (const Slot& slot : std::span{header.slots}.first(header.slots_ever_used)) {
    const Token owner = slot.owner;
    const Timestamp snapshot = slot.snapshot;
    if (!ids.contains(owner)) continue;
    ++stats.open_transactions;
    const std::uint64_t behind = raw(header.commits.clock.load()) - raw(snapshot);
    if (snapshot != Timestamp::none &&
        (!stats.oldest_snapshot || behind > stats.oldest_snapshot->commits_behind)) {
      stats.oldest_snapshot = {ids.at(owner), behind};
    }
  }
}

/// Returns the records of the prepared branches.
std::vector<ObjectId> list_waits(const Memory& memory, const ProcessIds& ids, Stats& stats) {
  const Header& header = memory.header();
  std::vector<ObjectId> records;
  const Latch latch{memory, Deadline::after(stall)};
  for (const Slot& slot : std::span{header.slots}.first(header.slots_ever_used)) {
    if (is_prepared(memory, slot)) records.push_back(slot.branch.get());
    if (slot.waiting_on.get() == BlockRef::null) continue;
    for_each_blocker(memory, memory.lock(slot.waiting_on.get()), [&](const LockRecord& other) {
      stats.waits.push_back({process_of(ids, slot.owner),
                             process_of(ids, memory.slot(other.slot).owner), raw(other.index)});
      return true;
    });
  }
  return records;
}

std::optional<pid_t> stalled_flusher(const Header& header, const ProcessIds& ids) {
  const Token flusher = token_of(header.group_commit.flusher);
  const std::int64_t since_ns = header.group_commit.flusher_since_ns;
  const bool stalled = since_ns != 0 && std::chrono::nanoseconds{now_ns() - since_ns} > stall;
  return stalled && ids.contains(flusher) ? std::optional{ids.at(flusher)} : std::nullopt;
}

void list_names(ObjectAccessor& accessor, Stats& stats) {
  constexpr std::size_t most_listed = 1000;
  std::map<std::string_view, ObjectId> first;
  for_each_name(accessor, [&](std::string_view name, ObjectId id) {
    ++stats.named_object_count;
    first.emplace(name, id);
    if (first.size() > most_listed) first.erase(std::prev(first.end()));
  });
  for (const auto& [name, id] : first) {
    const TypeTag type = accessor.try_read(id).type;
    stats.named_objects.push_back({std::string{name}, describe_object(accessor, id), type.size()});
  }
}

void list_branches(ObjectAccessor& accessor, const std::vector<ObjectId>& records, Stats& stats) {
  for (const ObjectId record : records) {
    if (accessor.try_read(record).bytes == nullptr) continue;
    const StoredBranch branch{accessor, record};
    const auto now = std::chrono::system_clock::now().time_since_epoch();
    stats.branches_in_doubt.push_back(
        {now - std::chrono::nanoseconds{branch->prepared_at_ns}, branch->items.size()});
  }
}

}  // namespace

Stats gather_stats(Engine& engine) {
  const Memory& memory = engine.memory();
  Stats stats = read_counters(engine);
  const ProcessIds ids = list_processes(memory, stats);
  list_snapshots(memory.header(), ids, stats);
  std::vector<ObjectId> records;
  try {
    records = list_waits(memory, ids, stats);
    stats.stalled_by = stalled_flusher(memory.header(), ids);
  } catch (const Error&) {
    stats.stalled_by = process_of(ids, latch_holder(memory.header()));
  }

  SlotLease slot;
  try {
    slot.claim(memory, Deadline::now());
  } catch (const Error&) {
    return stats;  // With no snapshot to be had, `open_transactions` says why.
  }
  ObjectAccessor accessor{memory, slot.snapshot_latest()};
  list_names(accessor, stats);
  list_branches(accessor, records, stats);
  return stats;
}

}  // namespace shmtx::detail
