#include "base/option_names.hpp"

#include "base/bytes.hpp"
#include "base/fail.hpp"

namespace shmtx::detail {
namespace {

template <class Enum>
std::string_view enumerator_name(Enum value, const std::array<std::string_view, 4>& names) {
  const auto index = static_cast<std::size_t>(value);
  if (index >= names.size()) fail(Errc::misuse, "{} is no value of that option", raw(value));
  return names[index];
}

}  // namespace

std::string_view name_of(Strategy strategy) {
  return enumerator_name(strategy, {"automatic", "wal", "intention_list", "shadow_paging"});
}

std::string_view name_of(DeadlockPolicy policy) {
  return enumerator_name(policy, {"detect", "wait_die", "wound_wait", "timeout"});
}

}  // namespace shmtx::detail
