#include "crash/life.hpp"

#include <numeric>

#include "runtime/transaction/handles.hpp"
#include "support/inspect.hpp"

namespace shmtx::crash {
namespace {

std::size_t turns_in(const Progress& progress) {
  return std::accumulate(progress.turns.begin(), progress.turns.end(), std::size_t{0});
}

}  // namespace

Life::Life(Round& round, const test::Scratch& scratch, Opener opener)
    : round_(round), scratch_(scratch), opener_(std::move(opener)), actors_(round) {}

void Life::open(Strategy strategy) {
  RegionOptions options = round_.options(scratch_);
  options.strategy = strategy;
  options.flush_interval = std::chrono::hours{1};
  region_ = opener_(options);
  actors_.set_up(*region_);
}

void Life::close() {
  actors_.flush(*region_);
  region_.reset();
}

void Life::take_turn(Durability durability) {
  order_.push_back(round_.random.below(2));
  try {
    actors_.step(*region_, order_.back(), durability);
  } catch (const Error& error) {
    if (error.code() != Errc::outcome_unknown) order_.pop_back();
    throw;
  }
}

void Life::do_something() {
  round_.note_progress();
  const std::size_t choice = round_.random.below(40);
  if (choice < 20) return take_turn(Durability::sync);
  if (choice < 34) return take_turn(Durability::deferred);
  if (choice < 36) return actors_.flush(*region_);
  if (choice < 39) return test::tidy(*region_);
  close();
  if (round_.random.one_in(2)) {
    open(static_cast<Strategy>(round_.random.below(4)));
    take_turn(Durability::sync);
    close();
  }
  open(round_.strategy);
}

void Life::carry_on() {
  try {
    if (next_ == Next::anything) return do_something();
    if (next_ == Next::resume) return resume();
    if (round_.random.one_in(2)) let_go();
    recover(actors_.receipts());
  } catch (const Error&) {
    next_ = next_ != Next::recover && is_usable() ? Next::resume : Next::recover;
    throw;
  }
}

void Life::recover(const Receipts& promised) {
  open(round_.strategy);
  const Progress found = verify(*region_, promised);
  order_.resize(turns_in(found));
  actors_.restart_from(found);
  next_ = Next::anything;
}

Progress Life::verify(const Region& recovered, const Receipts& promised) const {
  const Progress found = actors_.verify(recovered, Lost::memory, promised);
  std::array<std::uint64_t, actor_count> expected{};
  for (std::size_t i = 0; i < std::min(turns_in(found), order_.size()); ++i) ++expected[order_[i]];
  require(found.turns == expected, "commits are lost only from the end");
  return found;
}

bool Life::is_usable() const {
  return region_ && !detail::Handles::shared_engine(*region_)->memory().has_stopped();
}

void Life::resume() {
  require(turns_in(verify(*region_, actors_.receipts())) == order_.size(),
          "a region that goes on shows every commit, also one whose outcome was unknown");
  take_turn(Durability::sync);
  next_ = Next::anything;
}

void require_disk_error(const Error& error, bool disk_has_failed) {
  const Errc code = error.code();
  require(disk_has_failed &&
              (code == Errc::io || code == Errc::outcome_unknown || code == Errc::no_space),
          std::string{"only a fault gives an error, not: "} + error.what());
}

}  // namespace shmtx::crash
