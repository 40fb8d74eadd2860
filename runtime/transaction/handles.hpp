// The bridge between the public handles and what they stand for.
#pragma once

#include <shmtx/region.hpp>

#include "runtime/transaction/context.hpp"
#include "runtime/transaction/session.hpp"

namespace shmtx::detail {

struct Handles {
  static Region region(std::shared_ptr<Engine> engine,
                       std::optional<std::chrono::milliseconds> timeout) {
    Region region;
    region.engine_ = std::move(engine);
    region.timeout_ = timeout;
    return region;
  }

  static Region read_only(std::shared_ptr<ReadOnlyRegion> source) {
    Region region;
    region.read_only_ = std::move(source);
    return region;
  }

  static Region copy(const Region& other) {
    Region same = region(other.engine_, other.timeout_);
    same.read_only_ = other.read_only_;
    return same;
  }
  static const std::shared_ptr<Engine>& shared_engine(const Region& region) {
    return region.engine_;
  }

  /// Throws unless the region can be used.
  static Engine& engine(const Region& region) {
    if (!region.engine_) {
      fail(Errc::misuse, "{}",
           region.read_only_ ? "a read_only Region cannot take part in a global transaction"
                             : "a Region was used after it was moved from");
    }
    region.engine_->memory().check_usable();
    return *region.engine_;
  }

  static Deadline deadline(const Region& region, const TransactionOptions& options = {}) {
    return Deadline::after(options.timeout ? options.timeout : region.timeout_);
  }

  /// Throws unless it is this handle's turn.
  static ObjectAccessor& accessor(const View& view) {
    if (view.accessor_ == nullptr || view.accessor_->level != view.level_) fail_turn(view);
    view.accessor_->check_running();
    return *view.accessor_;
  }

  static const ObjectAccessor* unchecked_accessor(const View& view) { return view.accessor_; }

  static Transaction borrowing(ObjectAccessor* accessor) {
    return Transaction{accessor, accessor != nullptr ? accessor->level : 0, false};
  }

  static Transaction owning(SessionLease session) {
    return Transaction{&session.release()->accessor(), 0, true};
  }

  /// Throws unless this is a transaction from `begin`, with no child running.
  static void check_can_end(const Transaction& tx);

  /// Leaves an owning handle ended.
  static SessionLease release_session(Transaction& tx) {
    tx.owns_session_ = false;
    tx.cut_tether();
    return SessionLease{&std::exchange(tx.accessor_, nullptr)->session()};
  }

  static void point(View& view, ObjectAccessor* accessor) {
    view.cut_tether();
    view.accessor_ = accessor;
  }

  static const std::shared_ptr<const View*>& tether(const View& view) {
    if (!view.tether_) view.tether_ = std::make_shared<const View*>(&view);
    return view.tether_;
  }

  [[noreturn]] static void fail_turn(const View& view);
};

/// What `read` shows its body.
class Snapshot {
 public:
  Snapshot(Engine& engine, Deadline deadline);

  const View& view() const { return handle_; }
  Timestamp timestamp() const { return timestamp_; }

 private:
  SlotLease slot_;
  Timestamp timestamp_;
  ObjectAccessor accessor_;
  Transaction handle_;
};

}  // namespace shmtx::detail
