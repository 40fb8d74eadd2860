#include "support/inspect.hpp"

#include "runtime/inspect/audit.hpp"
#include "runtime/transaction/handles.hpp"

namespace shmtx::test {
namespace {

using detail::BlockRef;
using detail::Handles;

template <class Predicate>
std::size_t count_slots(const Region& region, Predicate predicate) {
  const detail::Memory& memory = Handles::core(region).memory();
  const detail::Latch latch{memory, {}};
  return static_cast<std::size_t>(std::ranges::count_if(memory.header().slots, predicate));
}

}  // namespace

void tidy(const Region& region) {
  region.flush();
  Handles::core(region).background().tidy({});
}

std::vector<std::string> audit(const Region& region) {
  return detail::audit_memory(detail::Latch{Handles::core(region).memory(), {}});
}

std::size_t open_transactions(const Region& region) {
  return count_slots(region,
                     [](const detail::Slot& slot) { return slot.owner != detail::Token::none; });
}

std::size_t blocked_transactions(const Region& region) {
  const detail::Memory& memory = Handles::core(region).memory();
  return count_slots(region, [&](const detail::Slot& slot) {
    return slot.waiting_on.get() != BlockRef::null && slot.doomed.get() == 0 &&
           for_each_blocker(memory, memory.lock(slot.waiting_on.get()),
                            [](auto&) { return false; });
  });
}

std::size_t sleeping_retriers(const Region& region) {
  return count_slots(region, [&](const detail::Slot& slot) {
    return slot.locks.get() != BlockRef::null &&
           Handles::core(region).memory().lock(slot.locks.get()).held.get() ==
               detail::LockMode::watch;
  });
}

}  // namespace shmtx::test
