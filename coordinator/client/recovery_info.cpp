#include "coordinator/client/recovery_info.hpp"

#include "base/codec.hpp"

namespace shmtx::detail::two_phase {
namespace {

constexpr std::string_view note_version = "c1";

}  // namespace

std::string encode_note(const BranchNote& note) { return std::string{note_version} + encode(note); }

std::optional<BranchNote> parse_note(std::string_view bytes) {
  if (!bytes.starts_with(note_version)) return std::nullopt;
  return decode<BranchNote>(bytes.substr(note_version.size()));
}

}  // namespace shmtx::detail::two_phase
