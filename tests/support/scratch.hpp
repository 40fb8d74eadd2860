#pragma once

#include <filesystem>
#include <map>
#include <string>

#include <shmtx/options.hpp>

namespace shmtx::test {

/// A fresh directory on disk and another in shared memory, both removed at the end.
class Scratch {
 public:
  /// `memory` puts the files in shared memory too, for tests that do not care about a real disk.
  enum class Medium { disk, memory };

  explicit Scratch(Medium medium = Medium::disk);
  Scratch(const Scratch&) = delete;
  Scratch& operator=(const Scratch&) = delete;
  ~Scratch();

  const std::filesystem::path& path() const { return path_; }
  const std::filesystem::path& memory_dir() const { return memory_dir_; }
  std::filesystem::path operator/(const std::string& name) const { return path_ / name; }

  RegionOptions options(std::optional<Strategy> strategy = {}) const {
    return {.strategy = strategy, .memory_dir = memory_dir_};
  }

 private:
  std::filesystem::path path_;
  std::filesystem::path memory_dir_;
};

std::string read_file(const std::filesystem::path& path);
void write_file(const std::filesystem::path& path, const std::string& contents);
void flip_byte(const std::filesystem::path& path, std::uint64_t offset);

/// Every file of a directory, by name.
std::map<std::string, std::string> read_files(const std::filesystem::path& directory);

}  // namespace shmtx::test
