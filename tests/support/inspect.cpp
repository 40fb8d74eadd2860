#include "support/inspect.hpp"

#include <fstream>
#include <thread>

#include "admin/audit.hpp"
#include "runtime/region/open_region.hpp"
#include "runtime/transaction/handles.hpp"

namespace shmtx::test {
namespace {

using detail::BlockRef;
using detail::Handles;

template <class Predicate>
std::size_t count_slots(const Region& region, Predicate predicate) {
  const detail::Memory& memory = Handles::engine(region).memory();
  const detail::Latch latch{memory, {}};
  return static_cast<std::size_t>(std::ranges::count_if(memory.header().slots, predicate));
}

/// A process is listed once for each of its records that has the flag.
std::vector<pid_t> processes_with(const detail::Memory& memory, detail::LockFlag flag) {
  std::vector<pid_t> ids;
  const detail::Latch latch{memory, {}};
  for (const detail::Slot& slot : memory.header().slots) {
    for_each_lock(memory, slot.locks.get(), &detail::LockRecord::next_owned, [&](auto& record) {
      if (!has_flag(record, flag)) return;
      for (const detail::ProcessEntry& process : memory.header().processes) {
        if (process.token == slot.owner) ids.push_back(process.pid);
      }
    });
  }
  return ids;
}

std::int64_t count_sleeps(pid_t process) {
  std::ifstream status{"/proc/" + std::to_string(process) + "/status"};
  std::int64_t count = 0;
  for (std::string word; status >> word;) {
    if (word == "voluntary_ctxt_switches:") status >> count;
  }
  return count;
}

}  // namespace

void tidy(const Region& region) {
  region.flush();
  detail::open_region_of(region).background().tidy({});
}

std::vector<std::string> audit(const Region& region) {
  return detail::audit_memory(detail::Latch{Handles::engine(region).memory(), {}});
}

std::size_t open_transactions(const Region& region) {
  return count_slots(region,
                     [](const detail::Slot& slot) { return slot.owner != detail::Token::none; });
}

std::size_t blocked_transactions(const Region& region) {
  const detail::Memory& memory = Handles::engine(region).memory();
  return count_slots(region, [&](const detail::Slot& slot) {
    return slot.waiting_on.get() != BlockRef::null && slot.doomed.get() == 0 &&
           for_each_blocker(memory, memory.lock(slot.waiting_on.get()),
                            [](auto&) { return false; });
  });
}

std::size_t sleeping_retriers(const Region& region) {
  return count_slots(region, [&](const detail::Slot& slot) {
    bool watches = false;
    for_each_lock(Handles::engine(region).memory(), slot.locks.get(),
                  &detail::LockRecord::next_owned,
                  [&](auto& record) { watches |= record.held.get() == detail::LockMode::watch; });
    return watches;
  });
}

std::vector<pid_t> polling_processes(const Region& region) {
  const detail::Memory& memory = Handles::engine(region).memory();
  return processes_with(memory, detail::LockFlag::polls);
}

std::vector<pid_t> alerted_consumers(const Region& region) {
  return processes_with(Handles::engine(region).memory(), detail::LockFlag::alerted);
}

bool sleeps_long(pid_t process, std::chrono::milliseconds interval) {
  for (int tries = 0; tries < 20; ++tries) {
    const auto started = std::chrono::steady_clock::now();
    const std::int64_t before = count_sleeps(process);
    std::this_thread::sleep_for(3 * interval);
    const std::int64_t sleeps = count_sleeps(process) - before;
    if (sleeps <= 1 + (std::chrono::steady_clock::now() - started) / interval) return true;
  }
  return false;
}

}  // namespace shmtx::test
