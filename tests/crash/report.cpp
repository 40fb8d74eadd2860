#include "crash/report.hpp"

#include <numeric>

namespace shmtx::crash {
namespace {

constexpr std::array<const char*, fault_count> fault_names{"SIGKILL at a random moment",
                                                           "SIGSTOP and SIGCONT",
                                                           "death after a store to memory",
                                                           "death after a system call",
                                                           "power cut",
                                                           "power cut during recovery",
                                                           "failed write or force",
                                                           "full disk",
                                                           "short write",
                                                           "late write of a dead process",
                                                           "damaged or missing file",
                                                           "failed write under ext4 or XFS",
                                                           "power cut under ext4 or XFS",
                                                           "remount of ext4 or XFS"};

std::uint64_t tried(const Tally& tally, std::initializer_list<Fault> faults) {
  std::uint64_t total = 0;
  for (const Fault fault : faults) total += tally.tried[static_cast<std::size_t>(fault)];
  return total;
}

/// The upper edge of the bucket that holds that share of the kills.
double resume_ms(const Tally& tally, std::uint64_t kills, double share) {
  std::size_t bucket = 0;
  for (double seen = 0; seen < share * static_cast<double>(kills); ++bucket)
    seen += tally.resume_histogram[bucket];
  return static_cast<double>(bucket) / 10;
}

}  // namespace

void Totals::add(const Tally& round, bool passed) {
  ++rounds;
  all.history_transactions += round.history_transactions;
  for (std::size_t i = 0; i < fault_count; ++i) {
    all.tried[i] += round.tried[i];
    if (passed) survived[i] += round.tried[i];
  }
  for (std::size_t i = 0; i < all.resume_histogram.size(); ++i) {
    all.resume_histogram[i] += round.resume_histogram[i];
  }
}

std::string progress_line(const Totals& totals, std::chrono::duration<double> elapsed) {
  const auto& [rounds, tally, survived] = totals;
  return fmt::format(
      "{:5.0f} s: {} rounds, {} kills, {} power cuts", elapsed.count(), rounds,
      tried(tally, {Fault::kill, Fault::death_at_store, Fault::death_at_system_call}),
      tried(tally, {Fault::power_cut, Fault::power_cut_in_recovery, Fault::device_power_cut}));
}

std::string closing_table(const Totals& totals) {
  const auto& [rounds, tally, survived] = totals;
  std::string table = fmt::format("{:<32}{:>10}{:>10}\n", "fault", "tried", "survived");
  for (std::size_t i = 0; i < fault_count; ++i) {
    if (tally.tried[i] > 0)
      table +=
          fmt::format("{:<32}{:>10}{:>10}\n", fault_names[i], tally.tried[i].load(), survived[i]);
  }
  if (tally.history_transactions > 0) {
    table += fmt::format("runs checked for strict serializability: {}\n",
                         tally.history_transactions.load());
  }
  const std::uint64_t kills = std::accumulate(tally.resume_histogram.begin(),
                                              tally.resume_histogram.end(), std::uint64_t{0});
  if (kills > 0) {
    table += fmt::format(
        "from a kill to a survivor's next durable commit, over {} kills: p50 {} ms, p99 {} ms, "
        "worst {} ms\n",
        kills, resume_ms(tally, kills, 0.5), resume_ms(tally, kills, 0.99),
        resume_ms(tally, kills, 1));
  }
  return table;
}

}  // namespace shmtx::crash
