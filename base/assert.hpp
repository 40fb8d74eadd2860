// Assertions of the library's own invariants. Only the test and sanitizer builds have them, since
// the library that users link never prints or ends a process. Whatever a user or a damaged file can
// cause is an `Error`, and never an assertion.
#pragma once

#ifdef SHMTX_ASSERTIONS

#include <cstdio>
#include <cstdlib>

namespace shmtx::detail {

[[noreturn, gnu::cold]] inline void fail_assertion(const char* condition, const char* file,
                                                   int line) {
  std::fprintf(stderr, "%s:%d: assertion failed: %s\n", file, line, condition);
  std::abort();
}

}  // namespace shmtx::detail

#define SHMTX_ASSERT(condition) \
  ((condition) ? void() : ::shmtx::detail::fail_assertion(#condition, __FILE__, __LINE__))

#else

#define SHMTX_ASSERT(condition) static_cast<void>(sizeof(!(condition)))

#endif
