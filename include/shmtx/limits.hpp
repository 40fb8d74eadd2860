#pragma once

#include <chrono>
#include <cstddef>

/// Going past any of these throws `Errc::limit_exceeded`. Later releases may raise them, so never
/// size a stored type by one.
namespace shmtx::limits {

inline constexpr std::size_t object_bytes = std::size_t{16} << 20;
inline constexpr std::size_t object_alignment = 4096;
inline constexpr std::size_t name_bytes = 1024;
inline constexpr std::size_t key_bytes = 1024;

/// The objects that one transaction writes or creates, and the sum of their sizes. What it only
/// destroys does not count.
inline constexpr std::size_t transaction_objects = 4'000'000;
inline constexpr std::size_t transaction_bytes = std::size_t{1} << 30;

inline constexpr std::size_t nesting_depth = 2000;

/// Records inside records, as in a tree whose nodes hold a `std::vector` of nodes.
inline constexpr std::size_t record_depth = 100;

/// Per region. Running `read` calls and prepared branches count as open transactions.
inline constexpr std::size_t attached_processes = 512;
inline constexpr std::size_t open_transactions = 2048;

/// Per global transaction.
inline constexpr std::size_t global_branches = 128;
inline constexpr std::chrono::milliseconds global_timeout = std::chrono::minutes{10};

}  // namespace shmtx::limits
