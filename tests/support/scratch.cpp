#include "support/scratch.hpp"

#include <cerrno>
#include <cstdlib>
#include <fstream>
#include <sstream>
#include <system_error>

namespace shmtx::test {
namespace {

std::filesystem::path make_unique_directory(const std::filesystem::path& parent) {
  std::string name = parent / "shmtx-test.XXXXXX";
  if (::mkdtemp(name.data()) == nullptr) {
    throw std::system_error(errno, std::generic_category(), name);
  }
  return name;
}

}  // namespace

Scratch::Scratch(Medium medium)
    : path_(make_unique_directory(medium == Medium::disk ? std::filesystem::temp_directory_path()
                                                         : "/dev/shm")),
      memory_dir_(make_unique_directory("/dev/shm")) {}

Scratch::~Scratch() {
  std::error_code ignored;
  std::filesystem::remove_all(path_, ignored);
  std::filesystem::remove_all(memory_dir_, ignored);
}

std::string read_file(const std::filesystem::path& path) {
  const std::ifstream file{path, std::ios::binary};
  if (!file) throw std::system_error(errno, std::generic_category(), path);
  std::ostringstream contents;
  contents << file.rdbuf();
  return std::move(contents).str();
}

void write_file(const std::filesystem::path& path, const std::string& contents) {
  std::ofstream file{path, std::ios::binary};
  if (!(file << contents).flush()) throw std::system_error(errno, std::generic_category(), path);
}

void flip_byte(const std::filesystem::path& path, std::uint64_t offset) {
  std::string contents = read_file(path);
  contents.at(offset) = static_cast<char>(~contents.at(offset));
  write_file(path, contents);
}

std::map<std::string, std::string> read_files(const std::filesystem::path& directory) {
  std::map<std::string, std::string> files;
  for (const auto& entry : std::filesystem::directory_iterator{directory}) {
    files[entry.path().filename()] = read_file(entry);
  }
  return files;
}

}  // namespace shmtx::test
