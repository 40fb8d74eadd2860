#include "base/fail.hpp"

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

void fail_with(Errc code, fmt::string_view format, fmt::format_args arguments) {
  throw Error(code, fmt::vformat(format, arguments));
}

void fail_system(int error, std::string_view action, const std::filesystem::path& path) {
  const auto text = [&](std::string_view advice) {
    return fmt::format("cannot {} {}: {}{}", action, quote_path(path),
                       std::generic_category().message(error), advice);
  };
  switch (error) {
    case ENOSPC:
    case EDQUOT:
    case EFBIG:
      throw Error(Errc::no_space, text("; make room there and try again"));
    case EMFILE:
      throw ResourceError(Errc::io, text("; raise `ulimit -n`"));
    case ENFILE:
    case ENOMEM:
    case ENOLCK:
      throw ResourceError(Errc::io, text(""));
    case EACCES:
    case EPERM:
      throw Error(Errc::io, text("; check its owner, group and permissions"));
    case EROFS:
      throw Error(Errc::io, text("; a region there can be opened with `read_only`"));
    default:
      throw Error(Errc::io, text(""));
  }
}

void fail_to_map(int error, std::string_view what) {
  fail(Errc::no_space, "cannot map {}: {}", what,
       error == EAGAIN ? "after mlockall(MCL_FUTURE) all of it counts as locked memory; raise "
                         "`ulimit -l` to unlimited, or call mlockall only after opening"
                       : "there is no address space or memory for it; check `ulimit -v`");
}

void fail_corrupt(const std::filesystem::path& path, std::uint64_t offset, std::string_view cause) {
  throw DamageError(Errc::corrupt, fmt::format("{} is damaged at offset {}: {}{}", quote_path(path),
                                               offset, cause, damage_advice));
}

std::string cause_of_damage(const std::string& message) {
  return message.substr(0, message.rfind(damage_advice));
}

}  // namespace detail
}  // namespace shmtx
