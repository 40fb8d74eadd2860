// Sits at the file seam, in front of a real directory.
#pragma once

#include <functional>
#include <string>

#include "runtime/region/open.hpp"

namespace shmtx::test {

/// A call that changes a file or the directory.
struct IoCall {
  enum class Kind { write, force, allocate, truncate, create, rename, remove, sync_directory };

  Kind kind;
  std::string file{};
  std::span<const detail::Write> writes{};
  bool forced = false;
  std::uint64_t size = 0;

  bool is_forcing() const { return forced || kind == Kind::force; }
};

/// Gets each call, and `proceed`, which carries out that call or an altered one. For a write, both
/// return how many bytes were written.
using Interceptor = std::function<std::size_t(
    const IoCall&, const std::function<std::size_t(const IoCall&)>& proceed)>;

/// Reads that include this byte fail with EIO.
struct BadSector {
  std::string file{};
  std::uint64_t offset = 0;
};

std::unique_ptr<detail::Directory> intercept(std::unique_ptr<detail::Directory> real,
                                             Interceptor interceptor, BadSector bad = {});

/// `environment`, with its directories behind `interceptor`.
detail::Environment intercepted(Interceptor interceptor, detail::Environment environment = {});

detail::Environment with_bad_sector(const BadSector& bad);
detail::Environment with_slow_forces(std::chrono::milliseconds delay);

}  // namespace shmtx::test
