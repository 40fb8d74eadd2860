// Throwing `Error`s, with messages that name the file and say what the user can do. The two
// subclasses let a flusher tell the failures that it can survive from those that stop the region.
#pragma once

#include <fmt/core.h>

#include <filesystem>
#include <string>
#include <string_view>
#include <utility>

#include <shmtx/error.hpp>
#include "base/text.hpp"

namespace shmtx::detail {

/// This process lacks something, such as descriptors or memory. The files are not at fault, and
/// another process may well succeed.
class ResourceError : public Error {
 public:
  using Error::Error;
};

/// A part of a file is wrong (`corrupt`) or cannot be read (`io`). Writing it anew would mend it.
class DamageError : public Error {
 public:
  using Error::Error;
};

[[noreturn]] void fail_with(Errc code, fmt::string_view format, fmt::format_args arguments);

template <class... Arguments>
[[noreturn]] void fail(Errc code, fmt::format_string<const Arguments&...> format,
                       const Arguments&... arguments) {
  fail_with(code, format, fmt::make_format_args(arguments...));
}

/// Throws for a system call that failed with `error` while it tried to `action` the path:
/// `no_space` for a full disk, quota or size limit, otherwise `io`.
[[noreturn]] void fail_system(int error, std::string_view action,
                              const std::filesystem::path& path);

/// Throws `no_space` for an mmap that failed with `error`, naming the limit that refused it.
[[noreturn]] void fail_to_map(int error, std::string_view what);

/// The advice at the end of a `corrupt` error's message.
inline constexpr std::string_view damage_advice =
    "; run `shmtx salvage` before you stop any process or restore a backup";

/// Throws a `DamageError` that is `corrupt`, naming the file and the offset.
[[noreturn]] void fail_corrupt(const std::filesystem::path& path, std::uint64_t offset,
                               std::string_view cause);

/// The text of such an error, without its advice.
std::string cause_of_damage(const std::string& message);

}  // namespace shmtx::detail
