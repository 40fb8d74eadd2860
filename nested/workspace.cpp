#include "nested/workspace.hpp"

#include <algorithm>
#include <cstring>
#include <shmtx/limits.hpp>

#include "base/assert.hpp"
#include "base/fail.hpp"

namespace shmtx::detail {
namespace {

/// An access that has done nothing yet to what `seen` shows.
Access fresh_read(const Access& seen, const std::byte* bytes) {
  return {.id = seen.id,
          .original = bytes,
          .origin = seen.origin,
          .type = seen.type,
          .size = seen.size,
          .alignment = seen.alignment,
          .locked_for_writing = seen.locked_for_writing};
}

}  // namespace

void Workspace::reset(const Workspace* parent) {
  constexpr std::size_t kept_undo_bytes = 1 << 20;
  parent_ = parent;
  accesses_.clear();
  arena_.clear();
  changed_ = {};
  actions_.clear();
  overlocked_.clear();
  levels_.clear();
  undo_.clear();
  undo_bytes_.clear();
  if (undo_bytes_.capacity() + undo_.capacity() * sizeof(Undo) > kept_undo_bytes) {
    undo_.shrink_to_fit();
    undo_bytes_.shrink_to_fit();
  }
}

Access* Workspace::inherit(ObjectId id) {
  for (const Workspace* ancestor = parent_; ancestor != nullptr; ancestor = ancestor->parent_) {
    if (const Access* seen = ancestor->accesses_.find(id)) {
      return &add(fresh_read(*seen, seen->current()));
    }
  }
  return nullptr;
}

void Workspace::check_room(std::size_t size) const {
  if (changed_.written >= limits::transaction_objects ||
      changed_.bytes + size > limits::transaction_bytes) {
    fail(Errc::limit_exceeded, "a transaction may write {} objects or {} MiB at most; split it",
         limits::transaction_objects, limits::transaction_bytes >> 20);
  }
}

void Workspace::save_undo(Access& access) {
  if (!levels_.empty() && access.saved_by < levels_.back().serial) {
    const std::size_t offset = undo_bytes_.size();
    if (access.effect == Effect::written) {
      undo_bytes_.insert(undo_bytes_.end(), access.copy, access.copy + access.size);
    }
    const auto position = static_cast<std::size_t>(&access - accesses().data());
    undo_.push_back({position, access.saved_by, offset, access.effect});
    access.saved_by = levels_.back().serial;
  }
}

std::byte* Workspace::write(Access& access) {
  SHMTX_ASSERT(access.effect != Effect::destroyed);
  const bool first = access.effect == Effect::none;
  if (first) check_room(access.size);
  if (access.copy == nullptr) {
    access.copy = arena_.allocate(access.size, std::max<std::size_t>(access.alignment, 8));
  }
  save_undo(access);
  if (first) {
    if (access.original != nullptr) std::memcpy(access.copy, access.original, access.size);
    access.effect = Effect::written;
    ++changed_.written;
    changed_.bytes += access.size;
  }
  return access.copy;
}

void Workspace::destroy(Access& access) {
  save_undo(access);
  access.effect = Effect::destroyed;
  changed_.any_destroyed = true;
}

void Workspace::revert(Access& access) {
  SHMTX_ASSERT(levels_.empty());
  if (std::exchange(access.effect, Effect::none) != Effect::written) return;
  --changed_.written;
  changed_.bytes -= access.size;
}

void Workspace::begin_level() {
  levels_.push_back(
      {++last_serial_, undo_.size(), undo_bytes_.size(), actions_.size(), 0, changed_});
}

std::size_t Workspace::undo_weight(const Level& level) const {
  return (undo_.size() - level.undo_start) * sizeof(Undo) + undo_bytes_.size() - level.bytes_start;
}

// The child's records become its parent's as they are. Those that the parent does not need are
// weeded out whenever the log has doubled, which costs a constant amount per record.
void Workspace::commit_level() {
  constexpr std::size_t least_weight = 4096;
  const std::size_t inherited = levels_.back().compact_weight;
  levels_.pop_back();
  if (levels_.empty()) {
    undo_.clear();
    undo_bytes_.clear();
    return;
  }
  Level& parent = levels_.back();
  parent.compact_weight += inherited;
  if (undo_weight(parent) > 2 * parent.compact_weight + least_weight) compact(parent);
}

void Workspace::compact(Level& level) {
  std::size_t kept = level.undo_start;
  std::size_t bytes_end = level.bytes_start;
  for (Undo undo : std::span{undo_}.subspan(level.undo_start)) {
    if (undo.saved_by >= level.serial) continue;
    const std::size_t size = undo.effect == Effect::written ? accesses()[undo.position].size : 0;
    if (size > 0) std::memmove(&undo_bytes_[bytes_end], &undo_bytes_[undo.bytes_offset], size);
    undo.bytes_offset = bytes_end;
    bytes_end += size;
    undo_[kept++] = undo;
  }
  undo_.resize(kept);
  undo_bytes_.resize(bytes_end);
  level.compact_weight = undo_weight(level);
}

void Workspace::roll_back_level() {
  SHMTX_ASSERT(!levels_.empty());
  const Level level = levels_.back();
  levels_.pop_back();
  for (; undo_.size() > level.undo_start; undo_.pop_back()) {
    const Undo& undo = undo_.back();
    Access& access = accesses()[undo.position];
    if (undo.effect == Effect::written) {
      std::memcpy(access.copy, &undo_bytes_[undo.bytes_offset], access.size);
    }
    access.effect = undo.effect;
    access.saved_by = undo.saved_by;
    if (undo.effect == Effect::none && access.locked_for_writing) overlocked_.push_back(access.id);
  }
  undo_bytes_.resize(level.bytes_start);
  actions_.resize(level.action_count);
  changed_ = level.changed;
}

bool Workspace::collides(const Workspace& child, std::uint64_t wave) const {
  return std::ranges::any_of(child.accesses_.all(), [&](const Access& used) {
    const Access* own = accesses_.find(used.id);
    return own != nullptr && own->merged_in == wave;
  });
}

void Workspace::merge_reads(const Workspace& child) {
  for (const Access& used : child.accesses_.all()) {
    Access* own = accesses_.find(used.id);
    if (used.locked_for_writing && (own == nullptr || !own->locked_for_writing)) {
      overlocked_.push_back(used.id);
    }
    if (own == nullptr) own = &add(fresh_read(used, used.original));
    // We had looked for it in vain, and the child has since created it.
    if (own->origin == nullptr) *own = fresh_read(used, nullptr);
    own->locked_for_writing |= used.locked_for_writing;
  }
}

void Workspace::merge_changes(Workspace& child, std::uint64_t wave) {
  begin_level();
  try {
    for (const Access& changed : child.accesses()) {
      if (changed.effect == Effect::none) continue;
      Access& own = *accesses_.find(changed.id);
      own.merged_in = wave;
      const bool created = changed.original == nullptr;
      if (created) own.copy = changed.copy;
      if (changed.effect == Effect::destroyed) {
        destroy(own);
      } else if (std::byte* copy = write(own); !created) {
        std::memcpy(copy, changed.copy, changed.size);
      }
    }
    std::ranges::move(child.actions_, std::back_inserter(actions_));
  } catch (...) {
    roll_back_level();
    throw;
  }
  commit_level();
}

}  // namespace shmtx::detail
