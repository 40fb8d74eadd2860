#pragma once

#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
#define SHMTX_SANITIZED 1
#elif defined(__has_feature)
#if __has_feature(address_sanitizer) || __has_feature(thread_sanitizer)
#define SHMTX_SANITIZED 1
#endif
#endif

#ifndef SHMTX_SANITIZED
#define SHMTX_SANITIZED 0
#endif

namespace shmtx::test {

inline constexpr bool sanitized = SHMTX_SANITIZED != 0;

}  // namespace shmtx::test
