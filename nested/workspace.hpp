// The private state of one line of execution: a top-level transaction or a parallel child, together
// with the children that it runs one inside another.
//
// Those children share its set of accesses and change copies in place, so a lookup costs the same
// at any depth and a parent's `T&` shows what its child did. Before a level first changes an object
// it saves an undo record. Rolling back applies those and leaves the reads, which still count.
#pragma once

#include <functional>
#include <vector>

#include "nested/access_set.hpp"
#include "nested/arena.hpp"

namespace shmtx::detail {

class Workspace {
 public:
  using Action = std::function<void()>;

  /// Forgets everything. A parallel child names its parent, which must not change until the merge.
  void reset(const Workspace* parent = nullptr);

  /// This workspace's access to an object, or a new one to what an ancestor has. Null if none has
  /// it. Like `add`, it invalidates references to other accesses.
  Access* find(ObjectId id) {
    Access* own = accesses_.find(id);
    return own != nullptr || parent_ == nullptr ? own : inherit(id);
  }
  Access& add(const Access& access) { return accesses_.add(access); }
  std::span<Access> accesses() { return accesses_.all(); }

  /// Throws `limit_exceeded` if one more written object of this size would be too much.
  void check_room(std::size_t size) const;

  /// For an object that exists, or a new one whose `copy` is given.
  std::byte* write(Access& access);
  void destroy(Access& access);
  bool has_changes() const { return changed_.written > 0 || changed_.any_destroyed; }

  /// Takes back the change to an object for good. Only with no level open.
  void revert(Access& access);

  void add_action(Action action) { actions_.push_back(std::move(action)); }
  std::vector<Action> take_actions() { return std::exchange(actions_, {}); }

  void begin_level();
  void commit_level();
  void roll_back_level();

  /// Objects that a rollback may have left locked for writing with no need. The caller empties it.
  std::vector<ObjectId>& overlocked() { return overlocked_; }

  /// Starts a wave: parallel children that all see this workspace as it is now.
  std::uint64_t begin_wave() { return ++last_serial_; }

  /// Whether `child` used an object that an earlier merge of its wave has changed.
  bool collides(const Workspace& child, std::uint64_t wave) const;
  void merge_reads(const Workspace& child);

  /// After `merge_reads`. All or nothing.
  void merge_changes(Workspace& child, std::uint64_t wave);

 private:
  struct Totals {
    std::size_t written = 0;
    std::size_t bytes = 0;
    bool any_destroyed = false;
  };

  struct Undo {
    std::size_t position;
    std::uint64_t saved_by;
    std::size_t bytes_offset;  ///< Of the old copy, if `effect` was `written`.
    Effect effect;
  };

  struct Level {
    std::uint64_t serial;
    std::size_t undo_start;
    std::size_t bytes_start;
    std::size_t action_count;
    std::size_t compact_weight;  ///< How much of its undo log is known to be needed.
    Totals changed;
  };

  Access* inherit(ObjectId id);
  void save_undo(Access& access);
  std::size_t undo_weight(const Level& level) const;
  void compact(Level& level);

  const Workspace* parent_ = nullptr;
  AccessSet accesses_;
  Arena arena_;
  Totals changed_;
  std::vector<Action> actions_;
  std::vector<ObjectId> overlocked_;

  std::vector<Level> levels_;
  std::vector<Undo> undo_;
  std::vector<std::byte> undo_bytes_;
  std::uint64_t last_serial_ = 0;
};

}  // namespace shmtx::detail
