#include "support/sandbox.hpp"

#include <grp.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <array>
#include <csignal>

#include "support/process.hpp"

namespace shmtx::test {

void drop_privileges() {
  if (::geteuid() != 0) return;
  require(::setgroups(0, nullptr) == 0 && ::setgid(unprivileged_id) == 0 &&
              ::setuid(unprivileged_id) == 0,
          "root can become another user");
  ::prctl(PR_SET_PDEATHSIG, SIGKILL);
}

void open_to_everyone(const Scratch& scratch) {
  std::filesystem::permissions(scratch.path(), std::filesystem::perms::all);
  std::filesystem::permissions(scratch.memory_dir(), std::filesystem::perms::all);
}

bool enter_namespaces(int flags) {
  const std::string user = std::to_string(::geteuid());
  const std::string group = std::to_string(::getegid());
  if (::unshare(flags) != 0) {
    if (::unshare(flags | CLONE_NEWUSER) != 0) return false;
    write_file("/proc/self/setgroups", "deny");
    write_file("/proc/self/uid_map", "0 " + user + " 1");
    write_file("/proc/self/gid_map", "0 " + group + " 1");
  }
  return (flags & CLONE_NEWNS) == 0 || ::mount("", "/", "", MS_REC | MS_PRIVATE, nullptr) == 0;
}

bool namespaces_available() {
  return Process{[] { ::_exit(enter_namespaces(CLONE_NEWNS | CLONE_NEWPID) ? 0 : 1); }}.wait() == 0;
}

void mount_small_disk(const std::filesystem::path& where, std::size_t bytes) {
  std::filesystem::create_directories(where);
  const std::string size = "size=" + std::to_string(bytes);
  require(::mount("tmpfs", where.c_str(), "tmpfs", 0, size.c_str()) == 0, "a tmpfs can be mounted");
}

void remount_read_only(const std::filesystem::path& where) {
  require(::mount("", where.c_str(), "", MS_REMOUNT | MS_RDONLY, nullptr) == 0,
          "our mount can be made read-only");
}

void refuse_system_call(long number, int error, unsigned flag) {
  constexpr std::uint32_t third_argument = offsetof(seccomp_data, args) + 2 * sizeof(std::uint64_t);
  std::array<sock_filter, 7> filter{{
      {BPF_LD | BPF_W | BPF_ABS, 0, 0, offsetof(seccomp_data, nr)},
      {BPF_JMP | BPF_JEQ | BPF_K, 0, 4, static_cast<std::uint32_t>(number)},
      {BPF_LD | BPF_W | BPF_ABS, 0, 0, third_argument},
      {BPF_ALU | BPF_AND | BPF_K, 0, 0, flag},
      {BPF_JMP | BPF_JEQ | BPF_K, 0, 1, flag},
      {BPF_RET | BPF_K, 0, 0, SECCOMP_RET_ERRNO | static_cast<std::uint32_t>(error)},
      {BPF_RET | BPF_K, 0, 0, SECCOMP_RET_ALLOW},
  }};
  const sock_fprog program{filter.size(), filter.data()};
  require(::prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
              ::prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0,
          "a seccomp filter can be set");
}

}  // namespace shmtx::test
