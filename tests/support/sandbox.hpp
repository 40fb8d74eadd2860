// Ways to make a child process's surroundings hostile. None reaches beyond that process.
#pragma once

#include <sys/types.h>

#include <cstddef>
#include <filesystem>
#include <vector>

#include "support/scratch.hpp"

namespace shmtx::test {

inline constexpr unsigned unprivileged_id = 65534;

/// Becomes an ordinary user, if root.
void drop_privileges();

/// For root: becomes that user, in that group alone.
void become(uid_t user, gid_t group);

/// Lets that user create things in the scratch directories.
void open_to_everyone(const Scratch& scratch);

/// Enters new namespaces, by way of a user namespace unless root. False where that is forbidden.
bool enter_namespaces(int flags);

/// Whether `enter_namespaces` and `mount_small_disk` would work.
bool namespaces_available();

/// Mounts a tmpfs of that size, which only this process and its children see. Needs CLONE_NEWNS.
void mount_small_disk(const std::filesystem::path& where, std::size_t bytes);
void remount_read_only(const std::filesystem::path& where);

/// Holds if a system call's argument, counted from 0, has this value under the mask.
struct ArgumentIs {
  unsigned argument;
  unsigned value;
  unsigned mask = ~0U;
};

/// From now on a system call fails with `error` whenever all the conditions hold.
void refuse_system_call(long number, int error, const std::vector<ArgumentIs>& conditions = {});

void die_on_system_call(long number);
void die_on_system_calls_except(std::initializer_list<long> allowed);

}  // namespace shmtx::test
