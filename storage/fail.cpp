#include "storage/fail.hpp"

#include <cerrno>
#include <system_error>

namespace shmtx {

std::string_view to_string(Errc code) noexcept {
  switch (code) {
    case Errc::conflict:
      return "conflict";
    case Errc::timeout:
      return "timeout";
    case Errc::aborted:
      return "aborted";
    case Errc::outcome_unknown:
      return "outcome_unknown";
    case Errc::type_mismatch:
      return "type_mismatch";
    case Errc::invalid_ref:
      return "invalid_ref";
    case Errc::no_space:
      return "no_space";
    case Errc::limit_exceeded:
      return "limit_exceeded";
    case Errc::corrupt:
      return "corrupt";
    case Errc::incompatible:
      return "incompatible";
    case Errc::unavailable:
      return "unavailable";
    case Errc::io:
      return "io";
    case Errc::misuse:
      return "misuse";
  }
  return "unknown";
}

namespace detail {
namespace {

constexpr std::string_view damage_advice = "; use a backup, or `shmtx salvage`";

/// The length of the printable UTF-8 character that `text` starts with, or 0.
std::size_t printable_length(std::string_view text) {
  const auto byte = [&](std::size_t i) { return static_cast<unsigned char>(text[i]); };
  if (byte(0) < 0x80) return byte(0) >= 0x20 && byte(0) != 0x7f && byte(0) != '\\' ? 1 : 0;
  const std::size_t length = byte(0) >= 0xf0 ? 4 : byte(0) >= 0xe0 ? 3 : 2;
  if (byte(0) < 0xc2 || byte(0) > 0xf4 || text.size() < length) return 0;
  char32_t point = byte(0) & (0x7fU >> length);
  for (std::size_t i = 1; i < length; ++i) {
    if ((byte(i) & 0xc0) != 0x80) return 0;
    point = point << 6 | (byte(i) & 0x3fU);
  }
  const char32_t least = length == 4 ? 0x10000 : length == 3 ? 0x800 : 0xa0;
  const bool surrogate = point >= 0xd800 && point < 0xe000;
  return point >= least && point <= 0x10ffff && !surrogate ? length : 0;
}

}  // namespace

void fail_with(Errc code, fmt::string_view format, fmt::format_args arguments) {
  throw Error(code, fmt::vformat(format, arguments));
}

void fail_system(int error, std::string_view action, const std::filesystem::path& path) {
  const bool full = error == ENOSPC || error == EDQUOT || error == EFBIG;
  const bool denied = error == EACCES || error == EPERM;
  const char* advice = full     ? "; make room there and try again"
                       : denied ? "; check its owner, group and permissions"
                                : "";
  fail(full ? Errc::no_space : Errc::io, "cannot {} {}: {}{}", action, quote_path(path),
       std::generic_category().message(error), advice);
}

void fail_corrupt(const std::filesystem::path& path, std::uint64_t offset, std::string_view cause) {
  fail(Errc::corrupt, "{} is damaged at offset {}: {}{}", quote_path(path), offset, cause,
       damage_advice);
}

std::string cause_of_damage(const std::string& message) {
  return message.substr(0, message.rfind(damage_advice));
}

std::string printable(std::string_view text) {
  std::string result;
  while (!text.empty()) {
    const std::size_t length = printable_length(text);
    result += length > 0 ? std::string{text.substr(0, length)}
                         : fmt::format("\\x{:02x}", static_cast<unsigned char>(text[0]));
    text.remove_prefix(length > 0 ? length : 1);
  }
  return result;
}

std::string quote(std::string_view text) { return fmt::format("'{}'", printable(text)); }

std::string quote_path(const std::filesystem::path& path) { return quote(path.native()); }

}  // namespace detail
}  // namespace shmtx
