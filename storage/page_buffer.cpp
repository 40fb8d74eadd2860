#include "storage/page_buffer.hpp"

#include <sys/mman.h>

#include <cerrno>
#include <new>

#include "base/fail.hpp"

namespace shmtx::detail {
namespace {

constexpr std::align_val_t page_alignment{page_bytes};

}  // namespace

PageBuffer::PageBuffer(std::size_t size)
    : data_(static_cast<std::byte*>(::operator new(size, page_alignment)), Free{0}), size_(size) {}

PageBuffer PageBuffer::zeroed(std::size_t size) {
  PageBuffer buffer{size};
  std::memset(buffer.data(), 0, size);
  return buffer;
}

// open(2) allows a shared mapping beside `fork`, since that is never copied on write.
PageBuffer PageBuffer::for_direct_io(std::size_t size) {
  void* data = ::mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (data == MAP_FAILED) fail_to_map(errno, fmt::format("a buffer of {} bytes", size));
  PageBuffer buffer;
  buffer.data_ = {static_cast<std::byte*>(data), Free{size}};
  buffer.size_ = size;
  return buffer;
}

void PageBuffer::Free::operator()(std::byte* data) const {
  if (mapped_bytes > 0) {
    ::munmap(data, mapped_bytes);
  } else {
    ::operator delete(data, page_alignment);
  }
}

}  // namespace shmtx::detail
