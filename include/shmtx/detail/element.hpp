// Turns a container's elements into bytes and back.
#pragma once

#include <optional>
#include <string>

#include <shmtx/detail/container.hpp>
#include <shmtx/detail/field.hpp>

namespace shmtx::detail {

template <class T>
using ElementArgument =
    std::conditional_t<std::is_same_v<T, std::string>, std::string_view, const T&>;

/// The bytes of an element. It borrows from the element, unless that is a record.
template <class T>
class Encoded {
 public:
  explicit Encoded(ElementArgument<T> value) {
    if constexpr (std::is_same_v<T, std::string>) {
      bytes_ = value;
    } else {
      bytes_ = {reinterpret_cast<const char*>(std::addressof(value)), sizeof(T)};
    }
  }
  Raw bytes() const { return bytes_; }

 private:
  Raw bytes_;
};

template <Record T>
class Encoded<T> {
 public:
  explicit Encoded(const T& value) { write_field(out_, value); }
  Raw bytes() const { return out_.bytes(); }

 private:
  RecordWriter out_;
};

/// Throws `type_mismatch` or `corrupt`, whichever it is.
[[noreturn]] void fail_to_decode(const View& view, ContainerRef container, Raw record);

/// Returns whether the stored record has fields that `T` lacks.
template <Record T>
bool decode_record(const View& view, ContainerRef container, Raw bytes, T& value) {
  RecordReader in{bytes};
  read_field(in, value);
  if (in.failed()) fail_to_decode(view, container, bytes);
  return in.has_skipped();
}

/// A plain element is not copied: this gives a reference into the region.
template <class T>
std::conditional_t<Record<T> || std::is_same_v<T, std::string>, T, const T&> decode_element(
    [[maybe_unused]] const View& view, [[maybe_unused]] ContainerRef container, Raw bytes) {
  if constexpr (Record<T>) {
    T value{};
    decode_record(view, container, bytes, value);
    return value;
  } else if constexpr (std::is_same_v<T, std::string>) {
    return std::string{bytes};
  } else {
    return *reinterpret_cast<const T*>(bytes.data());
  }
}

}  // namespace shmtx::detail
