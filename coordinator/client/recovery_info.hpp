#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "coordinator/protocol/messages.hpp"

namespace shmtx::detail::two_phase {

/// Stored with a prepared branch: whom to ask about it.
struct BranchNote {
  std::string coordinator;    ///< Its directory.
  Site site;                  ///< The branch's own region, as the coordinator knows it.
  std::vector<Site> fellows;  ///< The transaction's other regions.

  /// Tells the region's own files from a copy of them. See `files_of`.
  std::uint64_t files = 0;

  static auto fields(auto& self) {
    return std::tie(self.coordinator, self.site, self.fellows, self.files);
  }
};

/// The note of a branch that an XA transaction manager finishes.
inline constexpr std::string_view xa_note = "xa";

std::string encode_note(const BranchNote& note);

/// Empty for any other kind or version of note.
std::optional<BranchNote> parse_note(std::string_view bytes);

}  // namespace shmtx::detail::two_phase
