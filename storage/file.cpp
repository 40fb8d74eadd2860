#include "storage/file.hpp"

#include "base/fail.hpp"

namespace shmtx::detail {

std::size_t File::read_stored(std::uint64_t offset, MutableBytes target) const {
  try {
    return read(offset, target);
  } catch (const ResourceError&) {
    throw;
  } catch (const Error& error) {
    if (error.code() != Errc::io) throw;
    throw DamageError(Errc::io, error.what());
  }
}

void File::write(std::span<const Write> writes, WriteMode mode) {
  Write rest{};  // Of a write that was cut short.
  while (!writes.empty() || !rest.bytes.empty()) {
    const bool resuming = !rest.bytes.empty();
    std::size_t done = write_some(resuming ? std::span<const Write>{&rest, 1} : writes, mode);
    if (counters_ != nullptr) {
      counters_->written_bytes.fetch_add(done, std::memory_order_relaxed);
      if (mode == WriteMode::forced) counters_->forces.fetch_add(1, std::memory_order_relaxed);
    }
    if (!resuming) {
      while (!writes.empty() && done >= writes.front().bytes.size()) {
        done -= writes.front().bytes.size();
        writes = writes.subspan(1);
      }
      if (done == 0) continue;
      rest = writes.front();
      writes = writes.subspan(1);
    }
    rest = {rest.offset + done, rest.bytes.subspan(done)};
  }
}

void File::write(std::uint64_t offset, Bytes bytes, WriteMode mode) {
  const Write only{offset, bytes};
  if (!bytes.empty()) write({&only, 1}, mode);
}

void File::force() {
  sync();
  if (counters_ != nullptr) counters_->forces.fetch_add(1, std::memory_order_relaxed);
}

// Linux reports a failed writeback once, and keeps the page in the cache as if it had been written.
// On ext4, writing that page again can even report success and leave the disk as it was.
void File::resynchronise() {
  try {
    sync();
  } catch (const Error&) {
    sync();  // The first failure may have been the earlier writer's, which nobody relies on.
  }
  drop_cache();
}

}  // namespace shmtx::detail
