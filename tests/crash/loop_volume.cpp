#include "crash/loop_volume.hpp"

#include <fcntl.h>
#include <linux/loop.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <unistd.h>

#include <cerrno>
#include <sstream>
#include <system_error>

#include "base/fail.hpp"
#include "support/sandbox.hpp"

namespace shmtx::crash {
namespace {

using detail::Descriptor;

constexpr const char* private_directory = "/dev/shm";
constexpr const char* backing_file = "/dev/shm/device";
constexpr const char* mount_point = "/dev/shm/volume";
constexpr const char* mkfs_output = "/dev/shm/mkfs.log";
constexpr const char* loop_control = "/dev/loop-control";

std::optional<std::filesystem::path> find_mkfs(const FileSystem& file_system) {
  const char* search_path = std::getenv("PATH");
  std::istringstream places{std::string{"/usr/sbin:/sbin:"} + (search_path ? search_path : "")};
  for (std::string place; std::getline(places, place, ':');) {
    const auto program = std::filesystem::path{place} / ("mkfs." + file_system.type);
    if (::access(program.c_str(), X_OK) == 0) return program;
  }
  return std::nullopt;
}

Descriptor open_free_loop_device() {
  const int number = ::ioctl(Descriptor::open(loop_control, O_RDWR).get(), LOOP_CTL_GET_FREE);
  if (number < 0) detail::fail_system(errno, "get a loop device from", loop_control);
  return Descriptor::open(fmt::format("/dev/loop{}", number), O_RDWR);
}

/// The device detaches itself once it is neither open nor mounted.
Descriptor attach_loop_device(const std::filesystem::path& file) {
  const Descriptor backing = Descriptor::open(file, O_RDWR);
  const loop_config config{.fd = static_cast<std::uint32_t>(backing.get()),
                           .info = {.lo_flags = LO_FLAGS_AUTOCLEAR}};
  Descriptor loop;
  test::await([&] {
    loop = open_free_loop_device();
    if (::ioctl(loop.get(), LOOP_CONFIGURE, &config) == 0) return true;
    // EBUSY means that another process has taken it meanwhile.
    if (errno != EBUSY) detail::fail_system(errno, "attach", loop.path());
    return false;
  });
  return loop;
}

/// Never by way of a user namespace, in which no block device can be mounted.
void enter_mount_namespace() {
  if (::unshare(CLONE_NEWNS) != 0 || ::mount("", "/", "", MS_REC | MS_PRIVATE, nullptr) != 0)
    throw std::system_error(errno, std::generic_category(), "cannot make a mount namespace");
}

void make_private_directory() {
  enter_mount_namespace();
  test::mount_small_disk(private_directory, std::size_t{1} << 30);
  test::write_file(backing_file, "");
  std::filesystem::create_directory(mount_point);
}

/// Throws unless the kernel and our privileges allow each thing that a volume needs.
void probe_kernel(const FileSystem& file_system) {
  make_private_directory();
  Descriptor::open("/dev/fuse", O_RDWR);
  attach_loop_device(backing_file);
  // This fails in any case, but with these errors only if the type is unknown or forbidden.
  ::mount("", mount_point, file_system.type.c_str(), 0, nullptr);
  if (errno == ENODEV || errno == EPERM || errno == EACCES)
    throw std::system_error(errno, std::generic_category(), "cannot mount " + file_system.type);
}

}  // namespace

std::optional<std::string> LoopVolume::obstacle(const FileSystem& file_system) {
  if (::geteuid() != 0) return "it needs root, for loop devices and mounts";
  if (!find_mkfs(file_system)) return fmt::format("mkfs.{} is not installed", file_system.type);
  const test::Shared<std::array<char, 256>> reason;
  const int status = test::Process{[&] {
                       try {
                         probe_kernel(file_system);
                       } catch (const std::exception& error) {
                         std::string_view{error.what()}.copy(reason->data(), reason->size() - 1);
                       }
                     }}.wait();
  require(status == 0, "the probe for loop devices ends normally");
  if (reason->front() == '\0') return std::nullopt;
  return reason->data();
}

LoopVolume::LoopVolume(Round& round, const FileSystem& file_system)
    : file_system_(file_system), device_(round, file_system.size) {
  make_private_directory();
  server_ = serve_file(backing_file, device_);
  // The last process to leave a namespace unmounts what is in it. If that were the server, it would
  // wait for its own answers, so it stays behind in one that never has the file system.
  enter_mount_namespace();
  format();
  mount();
}

// While the device still answers, or the kernel would log the errors of a disk that has vanished.
LoopVolume::~LoopVolume() { ::umount(mount_point); }

std::filesystem::path LoopVolume::path() const { return mount_point; }

void LoopVolume::mount() {
  const Descriptor loop = attach_loop_device(backing_file);
  if (::mount(loop.path().c_str(), mount_point, file_system_.type.c_str(), 0, nullptr) != 0)
    detail::fail_system(errno, "mount", loop.path());
}

void LoopVolume::unmount() {
  // The kernel may take a moment to drop the files of an io_uring that has been closed.
  test::await([] {
    if (::umount(mount_point) == 0) return true;
    if (errno != EBUSY) detail::fail_system(errno, "unmount", mount_point);
    return false;
  });
}

void LoopVolume::format() {
  std::vector<std::string> command{find_mkfs(file_system_).value()};
  command.insert(command.end(), file_system_.mkfs_options.begin(), file_system_.mkfs_options.end());
  command.emplace_back(backing_file);
  const int status = test::Process::spawn(command, mkfs_output).wait();
  require(status == 0, "mkfs succeeds, but it said: " + test::read_file(mkfs_output));
  device_.spare_written_blocks();
}

}  // namespace shmtx::crash
