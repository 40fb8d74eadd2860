// One encoding for messages, log records and prepared branches: little-endian integers, a 32-bit
// count before a string or a list, one byte of index before a variant, and a struct as its
// `fields`.
#pragma once

#include <cstdint>
#include <optional>
#include <shmtx/error.hpp>
#include <string>
#include <string_view>
#include <tuple>
#include <type_traits>
#include <variant>
#include <vector>

#include "base/bytes.hpp"

namespace shmtx::detail {

static_assert(raw(Errc::conflict) == 1 && raw(Errc::misuse) == 13,
              "a new code needs a new wire version");

template <class T>
concept HasFields = requires(T& value) { T::fields(value); };

inline Bytes bytes_of_text(std::string_view text) { return std::as_bytes(std::span{text}); }
inline std::string_view text_of(Bytes bytes) {
  return {reinterpret_cast<const char*>(bytes.data()), bytes.size()};
}

/// The longest that a decoder accepts. The defaults suit what arrives over a socket.
struct DecoderLimits {
  std::uint32_t text_bytes = 4096;
  std::uint32_t list_items = 1024;
};

class Encoder {
 public:
  explicit Encoder(std::string& output) : output_(output) {}

  template <class T>
  void put(const T& value) {
    if constexpr (HasFields<T>) {
      std::apply([this](const auto&... field) { (this->put(field), ...); }, T::fields(value));
    } else {
      static_assert(std::has_unique_object_representations_v<T>);
      output_.append(reinterpret_cast<const char*>(&value), sizeof(T));
    }
  }

  void put(const std::string& text) {
    put(static_cast<std::uint32_t>(text.size()));
    output_ += text;
  }

  void put(Bytes bytes) {
    put(static_cast<std::uint32_t>(bytes.size()));
    output_ += text_of(bytes);
  }

  template <class T>
  void put(const std::vector<T>& list) {
    put(static_cast<std::uint32_t>(list.size()));
    for (const T& element : list) put(element);
  }

  template <class... Kinds>
  void put(const std::variant<Kinds...>& choice) {
    put(static_cast<std::uint8_t>(choice.index()));
    std::visit([this](const auto& value) { this->put(value); }, choice);
  }

 private:
  std::string& output_;
};

/// Takes any bytes. `get` returns false for those that `Encoder` would not have written.
class Decoder {
 public:
  explicit Decoder(std::string_view input, DecoderLimits limits = {})
      : input_(input), limits_(limits) {}

  bool at_end() const { return input_.empty(); }

  template <class T>
  bool get(T& value) {
    if constexpr (HasFields<T>) {
      return std::apply([this](auto&... field) { return (this->get(field) && ...); },
                        T::fields(value));
    } else {
      if (input_.size() < sizeof(T)) return false;
      input_.copy(reinterpret_cast<char*>(&value), sizeof(T));
      input_.remove_prefix(sizeof(T));
      if constexpr (requires { T::last; }) return value <= T::last;
      if constexpr (std::is_same_v<T, Errc>)
        return value >= Errc::conflict && value <= Errc::misuse;
      return true;
    }
  }

  bool get(bool& flag) {
    std::uint8_t byte = 0;
    if (!get(byte)) return false;
    flag = byte == 1;
    return byte <= 1;
  }

  /// Borrows from the input.
  bool get(Bytes& bytes) {
    std::uint32_t size = 0;
    if (!get(size) || size > limits_.text_bytes || size > input_.size()) return false;
    bytes = bytes_of_text(input_.substr(0, size));
    input_.remove_prefix(size);
    return true;
  }

  bool get(std::string& text) {
    Bytes bytes;
    if (!get(bytes)) return false;
    text = text_of(bytes);
    return true;
  }

  template <class T>
  bool get(std::vector<T>& list) {
    std::uint32_t size = 0;
    if (!get(size) || size > limits_.list_items) return false;
    while (list.size() < size) {
      if (!get(list.emplace_back())) return false;
    }
    return true;
  }

  template <class... Kinds>
  bool get(std::variant<Kinds...>& choice) {
    std::uint8_t tag = 0;
    std::uint8_t index = 0;
    return get(tag) && ((index++ == tag && get(choice.template emplace<Kinds>())) || ...);
  }

 private:
  std::string_view input_;
  DecoderLimits limits_;
};

template <class T>
std::string encode(const T& value) {
  std::string output;
  Encoder{output}.put(value);
  return output;
}

/// Empty unless `input` is exactly one `T`.
template <class T>
std::optional<T> decode(std::string_view input) {
  std::optional<T> value{std::in_place};
  Decoder decoder{input};
  if (!decoder.get(*value) || !decoder.at_end()) value.reset();
  return value;
}

}  // namespace shmtx::detail
