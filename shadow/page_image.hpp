// The page image, as the processes of a region share it.
//
// Invariants, for whoever holds the file's fence:
//  - `ImageState::progress` names the confirmed root, which is durable and whose pages are intact.
//  - The next root goes to the other root page, so the confirmed one is never written over.
//  - In phase `idle` the map of used pages is exactly the confirmed root's pages. Any other phase
//    means that the last holder died. The map then has those pages at least, and is rebuilt.
//  - The file has room for two copies of every page that commits may touch, so no update runs out.
#pragma once

#include <atomic>
#include <vector>

#include "shadow/tree_rebuild.hpp"
#include "storage/fence.hpp"
#include "storage/growable_memory.hpp"

namespace shmtx::detail {

/// Lives in shared memory, zero at first. Atomics are sequentially consistent.
struct ImageState {
  std::array<Root, root_pages> roots;   ///< By sequence, like the root pages.
  std::atomic<std::uint64_t> progress;  ///< The confirmed sequence and the phase, in one store.
  std::uint64_t next_page;              ///< Where the search for a free page goes on.
  std::atomic<std::uint64_t> capacity_pages;

  // sealed_position <= position. Both may lag the confirmed root; neither leads it.
  std::atomic<Timestamp> position;
  std::atomic<Timestamp> sealed_position;  ///< What both root pages hold at least.
  std::atomic<std::uint64_t> live_pages;
};

/// One process's view of the image file and of its shared state. Changes to the image's contents go
/// through an `ImageUpdate`.
class PageImage {
 public:
  /// `used_pages` is shared like `state`, and holds a bit for each page of the file.
  PageImage(SharedFile& file, ImageState& state, GrowableMemory& used_pages)
      : file_(file), state_(state), used_pages_(used_pages) {}

  /// Fills in a new `ImageState` from the root that recovery chose. Writes nothing.
  void adopt(const Root& root);

  bool has_room(const Extents& extents) const;

  /// Grows the file until `has_room`, or throws `no_space`. Needs no fence.
  void reserve(const Extents& extents);

  Timestamp position() const { return state_.position; }
  Timestamp sealed_position() const { return state_.sealed_position; }
  std::uint64_t live_bytes() const { return state_.live_pages * page_bytes; }

  /// Makes both root pages hold the confirmed root.
  void seal(Deadline deadline);

 private:
  friend class ImageUpdate;

  enum class Phase : std::uint8_t { idle, writing, in_place };

  Phase phase() const { return static_cast<Phase>(state_.progress & 3); }
  const Root& root() const { return state_.roots[(state_.progress >> 2) % root_pages]; }
  void set_progress(const Root& root, Phase phase);
  void confirm(const Root& root);

  std::uint64_t* used_words() const { return reinterpret_cast<std::uint64_t*>(used_pages_.data()); }
  void rebuild_used_pages();
  PageNumber take_free_page();
  void free_page(PageNumber page);

  SharedFile& file_;
  ImageState& state_;
  GrowableMemory& used_pages_;
};

/// Holds the image's fence. An update that an exception cuts short is mended like one whose process
/// died: by the next `ImageUpdate`.
class ImageUpdate {
 public:
  /// `finish_in_place(file)` writes again, and forces, the pages and root of an in-place update
  /// that was interrupted. Only those who make such updates need to give it.
  ImageUpdate(PageImage& image, Deadline deadline);
  ImageUpdate(PageImage& image, Deadline deadline, FunctionRef<void(File&)> finish_in_place);

  const Root& root() const { return image_.root(); }
  const File& file() const { return *image_.file_; }

  /// Shadow paging: writes changed pages to free ones, forces, swaps the root, forces. `next` is
  /// the confirmed root with what else is to change, such as its position.
  void copy_on_write(const SortedChanges& changes, const Root& next);

  /// Shadow paging too: makes the image hold what `source` has, whatever is damaged in it, and
  /// writes both roots.
  void rebuild(const LeafSource& source, Timestamp position);

  /// Throws a `DamageError` unless `file`, a handle to the image, has its size and both its roots.
  void verify_roots(const File& file) const;

  /// Writes and forces a root with the same trees.
  void publish(const Root& next);
  /// Publishes the confirmed root again if the other root page is behind it, so that recovery finds
  /// the same state if either page is damaged.
  void seal();

  /// An update in place. `plan_in_place` gives `keep(page, contents)` each page to write, and
  /// returns the root that goes with them. Once all that is safe elsewhere, `apply_in_place` runs
  /// `write(file)`, which must write and force it.
  Root plan_in_place(const SortedChanges& changes, Timestamp position,
                     FunctionRef<void(PageNumber, Bytes)> keep);
  void apply_in_place(const Root& planned, FunctionRef<void(File&)> write);

 private:
  /// Writes the pages that `plan` places to free ones, and then the root that it returns.
  void swap_root(FunctionRef<Root(PagePlacer)> plan);
  void write_root(const Root& root);

  PageImage& image_;
  Fence fence_;
};

/// Collects page writes, and joins those that follow each other both in the file and in memory.
class PageWrites {
 public:
  void add(PageNumber page, const std::byte* contents);
  void submit(File& file);

 private:
  std::vector<Write> writes_;
};

}  // namespace shmtx::detail
