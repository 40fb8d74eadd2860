#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <memory>
#include <new>
#include <span>
#include <type_traits>

namespace shmtx::detail {

static_assert(std::endian::native == std::endian::little && sizeof(void*) == 8,
              "stored structs are little-endian, and regions need a 64-bit address space");

using Bytes = std::span<const std::byte>;
using MutableBytes = std::span<std::byte>;

/// The unit of the image and of the log.
inline constexpr std::size_t page_bytes = 4096;

/// What a disk is assumed to write whole or not at all.
inline constexpr std::size_t sector_bytes = 512;

constexpr std::uint64_t divide_up(std::uint64_t value, std::uint64_t unit) {
  return (value + unit - 1) / unit;
}

constexpr std::uint64_t round_up(std::uint64_t value, std::uint64_t unit) {
  return divide_up(value, unit) * unit;
}

template <class Enum>
constexpr std::underlying_type_t<Enum> raw(Enum value) {
  return static_cast<std::underlying_type_t<Enum>>(value);
}

template <class T>
Bytes bytes_of(const T& value) {
  static_assert(std::has_unique_object_representations_v<T>, "stored structs have no padding");
  return std::as_bytes(std::span{&value, 1});
}

/// Needs `sizeof(T)` bytes at `source`, aligned or not.
template <class T>
T load(const std::byte* source) {
  T value;
  std::memcpy(&value, source, sizeof(T));
  return value;
}

template <class T>
void store(std::byte* target, const T& value) {
  std::memcpy(target, &value, sizeof(T));
}

/// Page-aligned memory, as O_DIRECT needs. Its contents start undefined.
class PageBuffer {
 public:
  PageBuffer() = default;
  explicit PageBuffer(std::size_t size)
      : data_(static_cast<std::byte*>(::operator new(size, alignment))), size_(size) {}

  static PageBuffer zeroed(std::size_t size) {
    PageBuffer buffer{size};
    std::memset(buffer.data(), 0, size);
    return buffer;
  }

  std::byte* data() const { return data_.get(); }
  std::size_t size() const { return size_; }
  MutableBytes bytes() const { return {data_.get(), size_}; }

 private:
  static constexpr std::align_val_t alignment{page_bytes};

  struct Free {
    void operator()(std::byte* data) const { ::operator delete(data, alignment); }
  };

  std::unique_ptr<std::byte, Free> data_;
  std::size_t size_ = 0;
};

}  // namespace shmtx::detail
