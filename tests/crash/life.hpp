// A region's life in one thread: turns, flushes, checkpoints, closing and opening, and what a
// program does after an error. A seed decides the order.
#pragma once

#include "crash/actors.hpp"

namespace shmtx::crash {

class Life {
 public:
  using Opener = std::function<Region(const RegionOptions&)>;

  /// The region's memory goes into `scratch`, which must outlive this.
  Life(Round& round, const test::Scratch& scratch, Opener opener);

  const Actors& actors() const { return actors_; }
  const Region& region() const { return *region_; }

  /// Opens the region anew while the old handle, if there is one, is still there.
  void open(Strategy strategy);
  void close();

  /// Drops the handle without asking for a flush.
  void let_go() { region_.reset(); }

  /// One of: a turn, a flush, the background work, or closing and opening, perhaps to convert.
  void do_something();
  void take_turn(Durability durability);

  /// Like `do_something`, for a disk that fails. After a call that threw, the next deals with that:
  /// it recovers a region that has stopped, and checks and commits to one that goes on.
  void carry_on();

  /// Whether `carry_on` has no error left to deal with.
  bool is_well() const { return next_ == Next::anything; }

  /// Opens the region, checks it against `promised`, and goes on from what it has.
  void recover(const Receipts& promised);

  /// Checks a recovered region, or copy, against `promised` and against the order of the turns.
  Progress verify(const Region& recovered, const Receipts& promised) const;

 private:
  enum class Next { anything, resume, recover };

  /// Open, and not stopped by a failure.
  bool is_usable() const;
  void resume();

  Round& round_;
  const test::Scratch& scratch_;
  Opener opener_;
  Actors actors_;
  std::optional<Region> region_;
  std::vector<std::size_t> order_;  ///< The actor of each turn so far.
  Next next_ = Next::anything;
};

/// Throws unless `error` is one that a failed write or force may give.
void require_disk_error(const Error& error, bool disk_has_failed);

}  // namespace shmtx::crash
