#include "coordinator/client/recovery_info.hpp"

#include "base/codec.hpp"

namespace shmtx::detail::two_phase {
namespace {

constexpr std::string_view recovery_info_version = "c1";

}  // namespace

std::string encode_recovery_info(const RecoveryInfo& recovery_info) {
  return std::string{recovery_info_version} + encode(recovery_info);
}

std::optional<RecoveryInfo> parse_recovery_info(std::string_view bytes) {
  if (!bytes.starts_with(recovery_info_version)) return std::nullopt;
  return decode<RecoveryInfo>(bytes.substr(recovery_info_version.size()));
}

}  // namespace shmtx::detail::two_phase
