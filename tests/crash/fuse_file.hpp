// One file of a fixed size, whose reads, writes and forces a child process answers through FUSE.
// It speaks the kernel's protocol itself, so that building the harness needs no further library.
#pragma once

#include <filesystem>

#include "base/bytes.hpp"
#include "support/process.hpp"

namespace shmtx::crash {

class FileServer {
 public:
  virtual ~FileServer() = default;

  virtual std::uint64_t size() const = 0;
  virtual void read(std::uint64_t offset, detail::MutableBytes target) = 0;

  /// False gives the writer EIO.
  virtual bool write(std::uint64_t offset, detail::Bytes bytes) = 0;
  virtual void flush() = 0;
};

/// Mounts the file over `path`, which must be a regular file, in the caller's private mount
/// namespace. The child that is returned serves it from its own copy of `server`, with no page
/// cache in between. Once the child has gone, every access fails.
test::Process serve_file(const std::filesystem::path& path, FileServer& server);

}  // namespace shmtx::crash
