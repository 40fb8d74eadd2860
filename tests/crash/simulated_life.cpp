#include "crash/simulated_life.hpp"

#include <numeric>

#include "runtime/inspect/salvage.hpp"
#include "runtime/transaction/handles.hpp"
#include "support/inspect.hpp"

namespace shmtx::crash {
namespace {

std::size_t turns_in(const Progress& progress) {
  return std::accumulate(progress.turns.begin(), progress.turns.end(), std::size_t{0});
}

}  // namespace

SimulatedLife::SimulatedLife(Round& round, test::Interceptor faults)
    : round_(round), faults_(std::move(faults)), actors_(round) {}

Region SimulatedLife::open_on(SimulatedDisk& disk, const std::string& name,
                              std::optional<Strategy> strategy,
                              const test::Interceptor& faults) const {
  RegionOptions options = round_.options(scratch_);
  options.strategy = strategy;
  options.flush_interval = std::chrono::hours{1};
  const detail::Environment environment = disk.under(cramped(false));
  return detail::open_region(scratch_ / name, options,
                             faults ? test::intercepted(faults, environment) : environment);
}

bool SimulatedLife::is_usable() const {
  return region_ && !detail::Handles::shared_core(*region_)->memory().is_retired();
}

void SimulatedLife::open(Strategy strategy) {
  region_ = open_on(disk_, "region", strategy, faults_);
  actors_.set_up(*region_);
}

void SimulatedLife::close() {
  actors_.flush(*region_);
  region_.reset();
}

void SimulatedLife::take_turn(Durability durability) {
  order_.push_back(round_.random.below(2));
  try {
    actors_.step(*region_, order_.back(), durability);
  } catch (const Error& error) {
    if (error.code() != Errc::outcome_unknown) order_.pop_back();
    throw;
  }
}

void SimulatedLife::do_something() {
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

void SimulatedLife::accept_recovery() {
  const Progress found = actors_.verify(*region_, Lost::memory);
  require_in_order(found);
  order_.resize(turns_in(found));
  actors_.restart_from(found);
}

Progress SimulatedLife::verify(SimulatedDisk& disk, const Receipts& promised,
                               const std::function<void(const Region&)>& after_open) const {
  const Region region = open_on(disk, "recovered", std::nullopt, {});
  const Progress found = actors_.verify(region, Lost::memory, promised);
  require_in_order(found);
  if (after_open) after_open(region);
  return found;
}

bool SimulatedLife::verify_salvage(const SimulatedDisk& disk) const {
  const test::Scratch place{test::Scratch::Medium::memory};
  std::filesystem::create_directory(place / "damaged");
  for (const std::string& name : disk.names())
    test::write_file(place / "damaged" / name, disk.contents(name));
  detail::SalvageReport report;
  try {
    report = detail::salvage(place / "damaged", place / "saved", [](double) {});
  } catch (const Error& error) {
    if (error.code() != Errc::corrupt) throw;
    return false;
  }
  require(!report.damage.empty(), "salvage names the damage");
  Receipts promised = actors_.receipts();
  for (auto& receipt : promised) receipt.durable = report.lost.empty() ? receipt.acknowledged : 0;
  require_in_order(
      actors_.verify(Region::open(place / "saved", place.options()), Lost::memory, promised));
  return true;
}

void SimulatedLife::require_in_order(const Progress& progress) const {
  std::array<std::uint64_t, actor_count> expected{};
  for (std::size_t i = 0; i < std::min(turns_in(progress), order_.size()); ++i)
    ++expected[order_[i]];
  require(progress.turns == expected, "commits are lost only from the end");
}

}  // namespace shmtx::crash
