#include "crash/fuse_file.hpp"

#include <fcntl.h>
#include <linux/fuse.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <vector>

#include "base/fail.hpp"

namespace shmtx::crash {
namespace {

class FuseSession {
 public:
  FuseSession(int channel, FileServer& server) : channel_(channel), server_(server) {}

  /// Until the file is unmounted.
  void run() {
    std::vector<std::byte> request(largest_write_bytes + detail::page_bytes);
    for (;;) {
      if (::read(channel_, request.data(), request.size()) >= 0) {
        header_ = detail::load<fuse_in_header>(request.data());
        answer(request.data() + sizeof(header_));
      } else if (errno != EINTR && errno != ENOENT) {
        return;
      }
    }
  }

 private:
  static constexpr std::uint32_t largest_write_bytes = 128 << 10;

  void answer(const std::byte* body) {
    switch (header_.opcode) {
      case FUSE_INIT:
        return reply_with(fuse_init_out{.major = FUSE_KERNEL_VERSION,
                                        .minor = FUSE_KERNEL_MINOR_VERSION,
                                        .flags = FUSE_BIG_WRITES,
                                        .max_write = largest_write_bytes});
      case FUSE_GETATTR:
        return reply_with(fuse_attr_out{
            .attr_valid = 3600,
            .attr = {.ino = 1, .size = server_.size(), .mode = S_IFREG | 0600, .nlink = 1}});
      case FUSE_STATFS:
        return reply_with(fuse_statfs_out{});
      case FUSE_OPEN:
        return reply_with(fuse_open_out{.open_flags = FOPEN_DIRECT_IO});
      case FUSE_READ:
        return answer_read(detail::load<fuse_read_in>(body));
      case FUSE_WRITE:
        return answer_write(detail::load<fuse_write_in>(body), body + sizeof(fuse_write_in));
      case FUSE_FSYNC:
        server_.flush();
        return reply(0, {});
      case FUSE_FORGET:
      case FUSE_BATCH_FORGET:
      case FUSE_INTERRUPT:
        return;  // These take no reply.
      default:
        return reply(ENOSYS, {});
    }
  }

  void answer_read(const fuse_read_in& read) {
    const std::uint64_t left = server_.size() - std::min(read.offset, server_.size());
    std::vector<std::byte> bytes(std::min<std::uint64_t>(read.size, left));
    server_.read(read.offset, bytes);
    reply(0, bytes);
  }

  void answer_write(const fuse_write_in& write, const std::byte* bytes) {
    if (!server_.write(write.offset, {bytes, write.size})) return reply(EIO, {});
    reply_with(fuse_write_out{.size = write.size});
  }

  template <class Body>
  void reply_with(const Body& body) const {
    reply(0, std::as_bytes(std::span{&body, 1}));
  }

  void reply(int error, detail::Bytes body) const {
    fuse_out_header header{static_cast<std::uint32_t>(sizeof(header) + body.size()), -error,
                           header_.unique};
    const std::array<iovec, 2> parts{
        {{&header, sizeof(header)}, {const_cast<std::byte*>(body.data()), body.size()}}};
    // ENOENT means that the caller has been killed meanwhile.
    test::require(::writev(channel_, parts.data(), parts.size()) >= 0 || errno == ENOENT,
                  "the kernel takes a FUSE reply");
  }

  int channel_;
  FileServer& server_;
  fuse_in_header header_{};  ///< Of the request that is being answered.
};

}  // namespace

// Only the child keeps the channel, so its death aborts all requests and nobody waits for ever.
test::Process serve_file(const std::filesystem::path& path, FileServer& server) {
  const int channel = ::open("/dev/fuse", O_RDWR | O_CLOEXEC);
  if (channel < 0) detail::fail_system(errno, "open", "/dev/fuse");
  const std::string options =
      fmt::format("fd={},rootmode={:o},user_id=0,group_id=0", channel, S_IFREG);
  if (::mount("shmtx-crash", path.c_str(), "fuse", MS_NOSUID | MS_NODEV, options.c_str()) != 0) {
    const int error = errno;
    ::close(channel);
    detail::fail_system(error, "mount a FUSE file over", path);
  }
  test::Process process{[&] { FuseSession{channel, server}.run(); }};
  ::close(channel);
  return process;
}

}  // namespace shmtx::crash
