#include "crash/simulated_life.hpp"

#include "admin/salvage/salvage.hpp"

namespace shmtx::crash {

SimulatedLife::SimulatedLife(Round& round, const test::Interceptor& faults)
    : Life(round, scratch, [this, faults](const RegionOptions& options) {
        const detail::Environment environment = own_disk.under(cramped(false));
        return detail::open_region(scratch / "region", options,
                                   faults ? test::intercepted(faults, environment) : environment);
      }) {}

Progress SimulatedLife::verify(SimulatedDisk& disk, const Receipts& promised,
                               const std::function<void(const Region&)>& after_open) const {
  // A place of its own, so that recovery has only the files and finds no memory of an earlier open.
  const test::Scratch place{test::Scratch::Medium::memory};
  const Region region =
      detail::open_region(place / "recovered", place.options(), disk.under(cramped(false)));
  const Progress found = Life::verify(region, promised);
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
  Receipts promised = actors().receipts();
  for (auto& receipt : promised) receipt.durable = report.lost.empty() ? receipt.acknowledged : 0;
  Life::verify(Region::open(place / "saved", place.options()), promised);
  return true;
}

}  // namespace shmtx::crash
