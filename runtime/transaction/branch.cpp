#include "runtime/transaction/branch.hpp"

#include "base/futex.hpp"
#include "runtime/disk/catalog.hpp"
#include "runtime/locking/slot_cleanup.hpp"
#include "runtime/transaction/branch_record.hpp"
#include "runtime/transaction/handles.hpp"
#include "runtime/transaction/rerun.hpp"

namespace shmtx::detail {
namespace {

using Use = BranchRecord::Use;

/// Finishing a branch takes a slot too.
constexpr std::uint32_t most_prepared_branches = limits::open_transactions / 2;

static_assert(name_buckets + system_root_count == built_in_objects);

ObjectId system_root_object(std::size_t root) {
  if (root >= system_root_count) fail(Errc::misuse, "there is no system root {}", root);
  return built_in_object(name_buckets + static_cast<std::uint32_t>(root));
}

/// Borrows the workspace's copies.
std::vector<BranchRecord::Item> list_uses(Workspace& workspace) {
  std::vector<BranchRecord::Item> items;
  for (const Access& access : workspace.accesses()) {
    if (access.original == nullptr) {
      if (access.effect == Effect::written) items.push_back({access.id, Use::create});
    } else if (access.effect != Effect::written) {
      items.push_back({access.id, access.effect == Effect::none ? Use::read : Use::destroy});
    } else {
      const Bytes after{access.copy, access.size};
      auto& patches = items.emplace_back(BranchRecord::Item{access.id, Use::write}).patches;
      for_each_difference(
          {access.original, access.size}, after, [&](std::size_t at, std::size_t size) {
            patches.push_back({static_cast<std::uint32_t>(at), after.subspan(at, size)});
          });
    }
  }
  return items;
}

/// Leaves the transaction with nothing to commit but its new objects, pending.
void hold_back_changes(Workspace& workspace) {
  for (Access& access : workspace.accesses()) {
    if (access.original != nullptr) {
      workspace.revert(access);
    } else if (access.effect == Effect::written) {
      access.type = TypeTag{access.type}.pending(true).bits();
    }
  }
}

void finish_item(ObjectAccessor& accessor, const BranchRecord::Item& item, Decision decision) {
  const bool commit = decision == Decision::commit;
  if (item.use == Use::read || (!commit && item.use != Use::create)) return;
  // Not `ObjectAccessor::destroy`: any change to the names is an item of its own.
  Access& access = accessor.open_for_writing(item.id);
  if (!commit || item.use == Use::destroy) return accessor.workspace().destroy(access);
  std::byte* bytes = accessor.workspace().write(access);
  access.type = TypeTag{access.type}.pending(false).bits();
  for (const auto& [offset, patch] : item.patches) {
    std::memcpy(bytes + offset, patch.data(), patch.size());
  }
}

struct FoundBranch {
  ObjectId record;
  bool orphaned;
};

/// Those of one global transaction, or with `global` 0 all of them.
std::vector<FoundBranch> find_prepared(const Memory& memory, std::uint64_t global,
                                       Deadline deadline) {
  std::vector<FoundBranch> found;
  const Header& header = memory.header();
  const Latch latch{memory, deadline};
  for (const Slot& slot : std::span{header.slots}.first(header.slots_ever_used)) {
    if (is_prepared(memory, slot) && (global == 0 || slot.global.get() == global)) {
      found.push_back({slot.branch.get(), slot.owner == Token::region});
    }
  }
  return found;
}

}  // namespace

std::uint64_t new_age() { return static_cast<std::uint64_t>(now_ns()); }

struct Branch::State {
  std::shared_ptr<Engine> engine;
  std::string global_id;
  SessionLease session = take_session();
  bool open = true;
  std::vector<Workspace::Action> actions{};

  Session& open_session() const {
    if (!open) fail(Errc::misuse, "a branch was used after it had voted or ended");
    return *session;
  }
};

Branch::Branch(const Region& region, const GlobalIdentity& identity, Deadline deadline) {
  Handles::engine(region);
  state_.reset(new State{Handles::shared_engine(region), identity.id});
  Session& session = *state_->session;
  session.run().locker.age = identity.age;
  session.run().locker.global = global_hash(identity.id);
  session.open(state_->engine, {.concurrency = Concurrency::locking}, deadline);
}

Branch::~Branch() = default;

void Branch::run(Body body) {
  Session& session = state_->open_session();
  try {
    const Context context{session.engine(), session.handle()};
    body(session.handle());
    session.run().failure.check();
  } catch (...) {
    abort();
    throw;
  }
}

Transaction& Branch::transaction() { return state_->session->handle(); }

// The waiter finds the flag at its next tick.
void Branch::interrupt() noexcept { state_->session->run().locker.interrupted = true; }

bool Branch::is_read_only() const {
  return !state_->open_session().accessor().workspace().has_changes();
}

bool Branch::prepare(std::string_view recovery_info) {
  Session& session = state_->open_session();
  if (is_read_only()) {
    commit([](Transaction&) {});
    return false;
  }
  state_->open = false;
  try {
    ObjectAccessor& accessor = Handles::accessor(session.handle());
    const std::chrono::nanoseconds now = std::chrono::system_clock::now().time_since_epoch();
    const BranchRecord record{state_->global_id, std::string{recovery_info}, now.count(),
                              list_uses(accessor.workspace())};
    hold_back_changes(accessor.workspace());
    const ObjectId first = store_branch_record(accessor, record);
    {
      Latch latch{accessor.memory(), accessor.deadline};
      if (latch.header().branches.count.get() >= most_prepared_branches) {
        fail(Errc::limit_exceeded, "{} has {} prepared branches, which is the limit; finish some",
             quote_path(accessor.memory().region()), most_prepared_branches);
      }
      for (const BranchRecord::Item& item : record.items) {
        if (item.use != Use::create) continue;
        LockRecord& lock = lock_record(latch, session.engine().allocator(),
                                       session.run().slot.index(), index_of(item.id));
        settle_lock(latch, lock, LockMode::write);
      }
      session.run().slot->global.plain_store(session.run().locker.global);
      set_branch(latch, *session.run().slot, first);
      latch.end_step();
    }
    session.committer().try_commit(true);
    Handles::point(session.handle(), nullptr);
    state_->actions = accessor.workspace().take_actions();
    session.committer().acknowledge();
  } catch (...) {
    session.end_run();
    throw;
  }
  return true;
}

void Branch::commit(Body also) {
  state_->open_session().run().locker.patient = true;
  run(also);
  state_->open = false;
  state_->actions = commit_once(*state_->session);
}

void Branch::abort() noexcept {
  state_->open = false;
  state_->actions.clear();
  state_->session->end_run();
}

void Branch::run_commit_actions() noexcept { run_actions(std::exchange(state_->actions, {})); }

bool Branch::has_commit_actions() const { return !state_->actions.empty(); }

std::vector<PreparedBranch> prepared_branches(const Region& region) {
  Engine& engine = Handles::engine(region);
  if (engine.header().branches.count.get() == 0) return {};
  const Deadline deadline = Handles::deadline(region);
  sweep_slots(engine.memory(), deadline);
  const std::vector<FoundBranch> found = find_prepared(engine.memory(), 0, deadline);
  engine.group_commit().await_durable(engine.header().commits.last_sync.get(), deadline);

  const Snapshot snapshot{engine, deadline};
  ObjectAccessor& accessor = Handles::accessor(snapshot.view());
  std::vector<PreparedBranch> branches;
  for (const auto& [record, orphaned] : found) {
    if (accessor.try_read(record).bytes == nullptr) continue;
    const StoredBranch stored{accessor, record};
    const std::chrono::system_clock::time_point at{
        std::chrono::nanoseconds{stored->prepared_at_ns}};
    PreparedBranch& branch = branches.emplace_back(
        PreparedBranch{stored->global_id, stored->recovery_info, at, {}, {}, orphaned});
    for (const BranchRecord::Item& item : stored->items) {
      (item.use == Use::read ? branch.read : branch.written).push_back(item.id);
    }
  }
  return branches;
}

bool finish_prepared(const Region& region, std::string_view global_id, Decision decision, Body also,
                     Deadline deadline) {
  Engine& engine = Handles::engine(region);
  const std::uint64_t global = global_hash(global_id);
  const std::vector<FoundBranch> found = find_prepared(engine.memory(), global, deadline);
  bool finished = false;
  const auto finish = [&](Transaction& tx) {
    ObjectAccessor& accessor = Handles::accessor(tx);
    finished = false;
    for (const FoundBranch& branch : found) {
      if (accessor.try_read(branch.record).bytes == nullptr) continue;
      const StoredBranch stored{accessor, branch.record};
      if (stored->global_id != global_id) continue;
      stored.destroy(accessor);
      for (const BranchRecord::Item& item : stored->items) finish_item(accessor, item, decision);
      finished = true;
    }
    if (finished) also(tx);
  };
  if (!found.empty()) run_until_committed(engine, {}, deadline, finish, global);
  if (!finished)
    engine.group_commit().await_durable(engine.header().commits.last_sync.get(), deadline);
  sweep_slots(engine.memory(), deadline);
  return finished;
}

const ObjectId& read_system_root(const View& view, std::size_t root) {
  return Handles::accessor(view).read_as<ObjectId>(system_root_object(root), link_type);
}

ObjectId& write_system_root(Transaction& tx, std::size_t root) {
  return Handles::accessor(tx).write_as<ObjectId>(system_root_object(root), link_type);
}

std::uint64_t region_identity(const Region& region) {
  return Handles::engine(region).header().store.identity;
}

const std::filesystem::path& region_path(const Region& region) {
  return Handles::engine(region).memory().region();
}

Region share(const Region& region) { return Handles::copy(region); }

}  // namespace shmtx::detail
