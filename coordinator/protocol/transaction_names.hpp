// Transactions and branches as text. Each parser takes only what its writer produces.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "coordinator/protocol/messages.hpp"

namespace shmtx::detail::two_phase {

/// LOG-SEQUENCE. What operators see, and a branch's global id in a region.
std::string to_text(TransactionId id);
std::optional<TransactionId> parse_transaction_id(std::string_view text);

struct GlobalToken {
  TransactionId id;
  std::uint64_t age = 0;
};

/// shmtx1-LOG-SEQUENCE-AGE-CHECK
std::string to_text(const GlobalToken& token);
std::optional<GlobalToken> parse_token(std::string_view text);

struct ResourceBranch {
  TransactionId id;
  BranchId branch{};
};

/// shmtx1-LOG-SEQUENCE-RESOURCE-BRANCH, of fixed length, with a hash for the resource's name.
std::string branch_name(const ResourceBranch& branch, std::string_view resource);
std::optional<ResourceBranch> parse_branch_name(std::string_view text, std::string_view resource);

/// "region '/path'" or "resource 'name'".
std::string describe(const Site& site);

/// With text cut to fit a message.
Cause make_cause(Errc code, std::string_view text);

}  // namespace shmtx::detail::two_phase
