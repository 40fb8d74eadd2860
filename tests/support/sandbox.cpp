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
#include <span>

#include "support/process.hpp"

namespace shmtx::test {

namespace {

void install_filter(std::span<sock_filter> filter) {
  const sock_fprog program{static_cast<unsigned short>(filter.size()), filter.data()};
  if (::prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
      ::prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) != 0) {
    require(false, "a seccomp filter can be set");
  }
}

}  // namespace

void drop_privileges() {
  if (::geteuid() == 0) become(unprivileged_id, unprivileged_id);
}

void become(uid_t user, gid_t group) {
  require(::setgroups(0, nullptr) == 0 && ::setgid(group) == 0 && ::setuid(user) == 0,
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

void refuse_system_call(long number, int error, const std::vector<ArgumentIs>& conditions) {
  std::vector<sock_filter> filter;
  const auto allow_unless = [&](std::size_t offset, std::uint32_t mask, std::uint32_t value) {
    filter.push_back({BPF_LD | BPF_W | BPF_ABS, 0, 0, static_cast<std::uint32_t>(offset)});
    filter.push_back({BPF_ALU | BPF_AND | BPF_K, 0, 0, mask});
    filter.push_back({BPF_JMP | BPF_JEQ | BPF_K, 1, 0, value});
    filter.push_back({BPF_RET | BPF_K, 0, 0, SECCOMP_RET_ALLOW});
  };
  allow_unless(offsetof(seccomp_data, nr), ~0U, static_cast<std::uint32_t>(number));
  for (const auto& [argument, value, mask] : conditions) {
    allow_unless(offsetof(seccomp_data, args) + argument * sizeof(std::uint64_t), mask, value);
  }
  filter.push_back({BPF_RET | BPF_K, 0, 0, SECCOMP_RET_ERRNO | static_cast<std::uint32_t>(error)});
  install_filter(filter);
}

void die_on_system_call(long number) {
  std::array<sock_filter, 4> filter{
      {{BPF_LD | BPF_W | BPF_ABS, 0, 0, offsetof(seccomp_data, nr)},
       {BPF_JMP | BPF_JEQ | BPF_K, 0, 1, static_cast<std::uint32_t>(number)},
       {BPF_RET | BPF_K, 0, 0, SECCOMP_RET_KILL_PROCESS},
       {BPF_RET | BPF_K, 0, 0, SECCOMP_RET_ALLOW}}};
  install_filter(filter);
}

void die_on_system_calls_except(std::initializer_list<long> allowed) {
  std::array<sock_filter, 32> filter{
      {{BPF_LD | BPF_W | BPF_ABS, 0, 0, offsetof(seccomp_data, nr)}}};
  std::size_t size = 1;
  for (const long number : allowed) {
    filter.at(size++) = {BPF_JMP | BPF_JEQ | BPF_K, 0, 1, static_cast<std::uint32_t>(number)};
    filter.at(size++) = {BPF_RET | BPF_K, 0, 0, SECCOMP_RET_ALLOW};
  }
  filter.at(size++) = {BPF_RET | BPF_K, 0, 0, SECCOMP_RET_KILL_PROCESS};
  install_filter(std::span{filter}.first(size));
}

}  // namespace shmtx::test
