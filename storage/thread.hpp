#pragma once

#include <functional>
#include <mutex>
#include <thread>

#include "storage/deadline.hpp"

namespace shmtx::detail {

/// Starts a thread with every signal blocked, so that the program's own threads receive them.
/// Throws `unavailable` if the system has none to give.
std::thread start_thread(std::function<void()> body);

/// Owns nothing if the deadline passes first.
std::unique_lock<std::mutex> lock_by(std::mutex& mutex, Deadline deadline);

}  // namespace shmtx::detail
