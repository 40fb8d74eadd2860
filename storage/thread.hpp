#pragma once

#include <functional>
#include <thread>

namespace shmtx::detail {

/// Starts a thread with every signal blocked, so that the program's own threads receive them.
/// Throws `unavailable` if the system has none to give.
std::thread start_thread(std::function<void()> body);

}  // namespace shmtx::detail
