#include "runtime/commit/group_commit.hpp"

#include <sched.h>

#include <thread>

#include "base/assert.hpp"
#include "base/futex.hpp"
#include "runtime/memory/hand_back.hpp"
#include "storage/disk_space.hpp"

namespace shmtx::detail {
namespace {

constexpr std::uint64_t largest_batch_bytes = 8 << 20;
constexpr std::int64_t longest_gather_ns = 2'000'000;
/// Any other process that has the region open looks for commits to flush once a second.
constexpr std::chrono::milliseconds patience_without_writing{1500};

/// The futex channel of those who wait for the group that follows this commit. There are only 30
/// such channels, so groups may share one, which costs no more than a needless wake-up.
Channels channel_after(Timestamp commit) { return Channels{1U << raw(commit) % 30}; }
constexpr Channels other_waiters{1U << 31};

}  // namespace

/// Tries to take the role of flusher, and holds it until destroyed. With `check_on_holder` it also
/// takes the role from a dead process. That needs no repair here, because the strategy mends its
/// own files.
class GroupCommit::Role {
 public:
  Role(const Memory& memory, bool check_on_holder) : header_(memory.header()) {
    Holder holder = header_.group_commit.flusher;
    held_ = (holder == 0 || (check_on_holder && !memory.is_alive(token_of(holder)))) &&
            header_.group_commit.flusher.compare_exchange_strong(
                holder, this_thread_as_holder(memory.token()));
    if (!held_) return;
    // A dead flusher may have owed its group a wake-up.
    if (holder != 0)
      futex_wake(header_.group_commit.flushes, channel_after(header_.group_commit.flushed_from));
    found_durable_ = header_.commits.durable;
    header_.group_commit.flusher_since_ns = now_ns();
  }
  Role(const Role&) = delete;
  Role& operator=(const Role&) = delete;

  ~Role() {
    if (!held_) return;
    header_.group_commit.flusher_since_ns = 0;
    header_.group_commit.flusher = 0;
    ++header_.group_commit.flushes;
    // Wakes the committers that this flush served, and just one of the next group, to be the next
    // flusher. The rest of that group would only go back to sleep, at two context switches each.
    futex_wake(header_.group_commit.flushes,
               Channels{raw(channel_after(found_durable_)) | raw(other_waiters)});
    const Timestamp taken = header_.commits.flush_target.get();
    if (header_.commits.clock > taken)
      futex_wake_one(header_.group_commit.flushes, channel_after(taken));
  }

  explicit operator bool() const { return held_; }

 private:
  Header& header_;
  bool held_;
  Timestamp found_durable_{};
};

void GroupCommit::keep_pace(Durability durability, Deadline deadline) {
  // A flush that is bound to fail must show before the commit point, where nothing has changed.
  if (durability == Durability::sync || largest_file_bytes() > size_limit_) check_size_limits();
  const Timestamp latest = header_.commits.clock;
  if (header_.group_commit.flush_refused) await_durable(latest, deadline);
  if (latest <= header_.commits.flush_target.get()) return;
  const bool late = durability == Durability::deferred &&
                    now_ns() - header_.batch.started_ns.get() > header_.flush_interval_ns;
  if (late || header_.batch.bytes.get() > largest_batch_bytes) await(latest, Goal::taken, deadline);
}

std::uint64_t GroupCommit::largest_file_bytes() const {
  const StoreState& files = header_.store;
  return std::max({files.image.capacity_pages * page_bytes, files.log.files[0].size.load(),
                   files.log.files[1].size.load()});
}

void GroupCommit::check_size_limits() {
  size_limit_ = file_size_limit();
  if (largest_file_bytes() > size_limit_) check_size_limit(largest_file_bytes(), memory_.region());
}

bool GroupCommit::can_write() { return largest_file_bytes() <= (size_limit_ = file_size_limit()); }

void GroupCommit::await(Timestamp timestamp, Goal goal, Deadline deadline) {
  const auto reached = [&] {
    return (goal == Goal::durable ? header_.commits.durable.load()
                                  : header_.commits.flush_target.get()) >= timestamp;
  };
  bool may_lead = true;
  const auto lead = [&] {
    if (!(may_lead = can_write())) return;
    if (goal == Goal::durable) gather(deadline);
    flush(deadline);
  };
  const Timestamp commit = goal == Goal::durable ? timestamp : Timestamp::none;
  lead_or_follow([&] { return !may_lead || reached(); }, lead, commit, deadline);
  if (may_lead) return;
  leave_flush_to_others(reached, deadline);
  // Nobody else has flushed. This throws, with the limit that is in the way.
  lead_or_follow(reached, [&] { flush(deadline); }, commit, deadline);
}

// This polls instead of sleeping on the futex. A flusher wakes only one waiter to take over, and
// that must not be one which cannot write.
void GroupCommit::leave_flush_to_others(FunctionRef<bool()> reached, Deadline deadline) const {
  const Deadline give_up = earlier(deadline, Deadline::after(patience_without_writing));
  while (!reached() && !give_up.passed() && !memory_.has_stopped()) {
    std::this_thread::sleep_for(std::chrono::microseconds{200});
  }
}

void GroupCommit::exclusively(Deadline deadline, FunctionRef<void()> work) {
  bool done = false;
  const auto lead = [&] {
    work();
    done = true;
  };
  lead_or_follow([&] { return done; }, lead, Timestamp::none, deadline);
}

void GroupCommit::lead_or_follow(FunctionRef<bool()> reached, FunctionRef<void()> lead,
                                 Timestamp commit, Deadline deadline) {
  MonitoredWait wait{header_.group_commit.flushes, header_.flush_monitors};
  for (bool overdue = false;;) {
    const std::uint32_t seen = header_.group_commit.flushes;
    if (reached()) return;
    memory_.check_usable();
    if (const Role role{memory_, overdue}) {
      wait.leave();
      if (!reached()) lead();
      continue;
    }
    if (overdue && deadline.passed()) {
      fail(Errc::timeout,
           "timed out waiting for a slow or stopped process that is flushing {}; `shmtx stat` "
           "shows which",
           quote_path(memory_.region()));
    }
    const Timestamp taken = header_.commits.flush_target.get();
    const Channels channel =
        commit == Timestamp::none
            ? other_waiters
            : channel_after(commit > taken ? taken : header_.commits.durable.load());
    // If `durable` has just passed the commit, that was the channel of another group.
    if (reached()) return;
    overdue = !wait.sleep(seen, deadline, channel);
  }
}

// The committers that the last flush released are probably on their way back. Without this wait
// they split into two groups that take turns, and each force serves half as many.
void GroupCommit::gather(Deadline deadline) const {
  const std::uint32_t expected = header_.group_commit.expected_syncs;
  if (header_.batch.syncs.get() >= expected || expected <= 1) return;
  const std::int64_t end =
      now_ns() + std::min(header_.group_commit.last_flush_length_ns.load(), longest_gather_ns);
  while (header_.batch.syncs.get() < expected && now_ns() < end && !deadline.passed()) {
    ::sched_yield();
  }
}

void GroupCommit::flush(Deadline deadline) {
  if (!header_.group_commit.damage_found) flush_group(deadline);
  if (header_.group_commit.damage_found) heal(deadline);
}

void GroupCommit::flush_group(Deadline deadline) {
  Group group{.begin = header_.commits.durable};
  std::uint32_t syncs = 0;
  {
    Latch latch{memory_, deadline};
    syncs = header_.batch.syncs.get();
    group.end = take_queued(latch, lists_);
    group.lists = lists_;
  }
  if (group.end == group.begin) return;

  const std::int64_t started = now_ns();
  const bool written = use_files([&] {
    const Strategy used = store_.strategy().commit(group, deadline);
    store_.require_files();
    header_.group_commit.last_backend = store_.directory().backend();
    ++header_.counters.flushes[static_cast<std::size_t>(used)];
  });
  if (!written) return;
  header_.group_commit.expected_syncs = syncs + header_.batch.syncs.get();
  declare_durable(group.end);
  header_.group_commit.last_flush_length_ns = header_.group_commit.last_flush_ns - started;
  flushed_();
}

void GroupCommit::declare_durable(Timestamp end) {
  SHMTX_ASSERT(token_of(header_.group_commit.flusher) == memory_.token());
  SHMTX_ASSERT(header_.commits.durable <= end && end <= header_.commits.flush_target.get());
  if (header_.group_commit.flush_refused) header_.group_commit.flush_refused = false;
  note_blocks_handed_back(header_);
  header_.group_commit.flushed_from = header_.commits.durable.load();
  header_.commits.durable = end;
  header_.group_commit.last_flush_ns = now_ns();
}

void GroupCommit::flush_if_free(Deadline deadline) {
  if (!can_write()) return;
  if (const Role role{memory_, true}) flush(deadline);
}

void GroupCommit::seal_if_free(Deadline deadline) {
  if (!can_write()) return;
  const Role role{memory_, true};
  if (!role || header_.group_commit.sealed >= header_.commits.durable) return;
  if (use_files([&] { store_.strategy().seal(deadline); }))
    header_.group_commit.sealed = header_.commits.durable.load();
}

void GroupCommit::checkpoint(Deadline deadline) {
  if (!store_.strategy().wants_checkpoint() || !can_write()) return;
  if (!use_files([&] { store_.strategy().checkpoint(deadline); })) flush_if_free(deadline);
}

void GroupCommit::stop_on_failure(FunctionRef<void()> write) const {
  memory_.check_usable();
  try {
    write();
  } catch (const std::bad_alloc&) {
    throw ResourceError(Errc::no_space, fmt::format("this process has no memory left to write {}",
                                                    quote_path(memory_.region())));
  } catch (const ResourceError&) {
    throw;
  } catch (const Error& error) {
    if (error.code() == Errc::no_space) header_.group_commit.flush_refused = true;
    if (error.code() == Errc::timeout || error.code() == Errc::no_space) throw;
    const bool damage =
        error.code() == Errc::corrupt || dynamic_cast<const DamageError*>(&error) != nullptr;
    memory_.fail_stop(damage ? Errc::corrupt : Errc::io, cause_of_damage(error.what()));
  } catch (const std::exception& error) {
    memory_.fail_stop(Errc::io, error.what());
  }
  memory_.check_usable();
}

}  // namespace shmtx::detail
