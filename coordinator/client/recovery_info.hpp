#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "coordinator/protocol/messages.hpp"

namespace shmtx::detail::two_phase {

/// Stored with a prepared branch: whom to ask about it.
struct RecoveryInfo {
  std::string coordinator;          ///< Its directory.
  Site site;                        ///< The branch's own region, as the coordinator knows it.
  std::vector<Site> other_regions;  ///< The transaction's other regions.

  /// Tells the region's own files from a copy of them. See `image_fingerprint`.
  std::uint64_t fingerprint = 0;

  static auto fields(auto& self) {
    return std::tie(self.coordinator, self.site, self.other_regions, self.fingerprint);
  }
};

/// The recovery information of a branch that an XA transaction manager finishes.
inline constexpr std::string_view xa_recovery_info = "xa";

std::string encode_recovery_info(const RecoveryInfo& recovery_info);

/// Empty for any other kind or version.
std::optional<RecoveryInfo> parse_recovery_info(std::string_view bytes);

}  // namespace shmtx::detail::two_phase
