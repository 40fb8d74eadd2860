#include "coordinator/resources/xid.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <charconv>

namespace shmtx::detail::two_phase {

std::optional<std::string> global_id_of(const XID* xid) {
  // The standard wants a branch qualifier, but common managers leave it empty.
  if (xid == nullptr || xid->formatID == -1 || xid->gtrid_length < 1 ||
      xid->gtrid_length > MAXGTRIDSIZE || xid->bqual_length < 0 ||
      xid->bqual_length > MAXBQUALSIZE) {
    return std::nullopt;
  }
  std::string text = fmt::format("xa-{:x}-", static_cast<unsigned long>(xid->formatID));
  for (long i = 0; i < xid->gtrid_length + xid->bqual_length; ++i) {
    text += fmt::format("{:02x}", static_cast<unsigned char>(xid->data[i]));
    if (i + 1 == xid->gtrid_length) text += '-';
  }
  return text;
}

std::optional<XID> parse_xid(std::string_view global_id) {
  std::string_view rest = global_id;
  const auto next_part = [&] {
    const std::string_view part = rest.substr(0, rest.find('-'));
    rest.remove_prefix(std::min(rest.size(), part.size() + 1));
    return part;
  };
  const auto number = [](std::string_view digits) {
    unsigned long value = 0;
    std::from_chars(digits.data(), digits.data() + digits.size(), value, 16);
    return static_cast<long>(value);
  };
  next_part();
  XID xid{number(next_part()), 0, 0, {}};
  std::size_t used = 0;
  for (long* length : {&xid.gtrid_length, &xid.bqual_length}) {
    for (std::string_view digits = next_part(); digits.size() >= 2 && used < XIDDATASIZE;
         digits.remove_prefix(2)) {
      xid.data[used++] = static_cast<char>(number(digits.substr(0, 2)));
      ++*length;
    }
  }
  return global_id_of(&xid) == global_id ? std::optional{xid} : std::nullopt;
}

}  // namespace shmtx::detail::two_phase
