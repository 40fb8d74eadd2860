// Making the bytes of keys and values, and reading them back.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <span>
#include <stdexcept>
#include <string_view>

namespace shmtx::bench {

/// SplitMix64's finalizer. Different numbers give different results, which look random.
inline std::uint64_t scramble(std::uint64_t number) {
  number += 0x9e3779b97f4a7c15;
  number = (number ^ number >> 30) * 0xbf58476d1ce4e5b9;
  number = (number ^ number >> 27) * 0x94d049bb133111eb;
  return number ^ number >> 31;
}

/// Another seed changes every word, so that no store can save work by comparing versions.
inline void fill_with_noise(std::span<char> bytes, std::uint64_t seed) {
  const std::uint64_t step = scramble(seed) | 1;
  std::uint64_t word = step;
  std::size_t at = 0;
  for (; at + 8 <= bytes.size(); at += 8, word += step) std::memcpy(&bytes[at], &word, 8);
  std::memcpy(bytes.data() + at, &word, bytes.size() % 8);
}

template <class T>
std::string_view bytes_of(const T& value) {
  return {reinterpret_cast<const char*>(&value), sizeof value};
}

template <class T>
T from_bytes(std::string_view bytes) {
  if (bytes.size() != sizeof(T)) throw std::runtime_error("a value has the wrong size");
  T value;
  std::memcpy(&value, bytes.data(), sizeof value);
  return value;
}

}  // namespace shmtx::bench
