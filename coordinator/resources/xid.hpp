// Converting between XA's transaction ids and the global ids under which a region stores branches.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include <shmtx/xa_switch.h>

namespace shmtx::detail::two_phase {

/// xa-FORMAT-GTRID-BQUAL in hexadecimal: the branch's global id in a region. Empty for a null or
/// malformed XID.
std::optional<std::string> global_id_of(const XID* xid);

/// Empty for any other global id.
std::optional<XID> parse_xid(std::string_view global_id);

}  // namespace shmtx::detail::two_phase
