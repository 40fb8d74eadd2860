#pragma once

#include <stdexcept>
#include <string>
#include <string_view>

namespace shmtx {

/// Why a call failed. A failed commit has changed nothing, unless the code is `outcome_unknown`.
enum class Errc {
  conflict = 1,     ///< Another transaction got in the way. Run this one again.
  timeout,          ///< The time limit passed.
  aborted,          ///< The global transaction was rolled back.
  outcome_unknown,  ///< The commit may or may not have taken effect.
  type_mismatch,    ///< The object was created as another type.
  invalid_ref,      ///< The `Ref` is null, or names no live object.
  no_space,         ///< The disk or the shared memory is full.
  limit_exceeded,   ///< A limit of <shmtx/limits.hpp> was passed.
  corrupt,          ///< A file is damaged or missing.
  incompatible,     ///< Not a region, a newer format, or options that clash with those in use.
  unavailable,      ///< Something needed cannot be reached.
  io,               ///< The operating system refused or failed.
  misuse,           ///< The call breaks a rule of the interface.
};

/// The enumerator's name, such as "no_space".
std::string_view to_string(Errc code) noexcept;

/// What every failure throws. The text names the path, the cause and what to do.
class Error : public std::runtime_error {
 public:
  Error(Errc code, const std::string& message) : std::runtime_error(message), code_(code) {}

  Errc code() const noexcept { return code_; }

 private:
  Errc code_;
};

}  // namespace shmtx
