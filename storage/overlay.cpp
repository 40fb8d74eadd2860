#include "storage/overlay.hpp"

#include <algorithm>
#include <map>

#include "base/fail.hpp"

namespace shmtx::detail {
namespace {

struct OverlaidContents {
  using Page = std::array<std::byte, page_bytes>;

  const OverlayOptions& options;
  std::unique_ptr<File> below{};
  std::uint64_t below_size = 0;  ///< How much of it still shows.
  std::uint64_t size = 0;
  std::map<std::uint64_t, Page> changed;

  void read_below(std::uint64_t offset, MutableBytes target) const {
    std::memset(target.data(), 0, target.size());
    if (offset >= below_size) return;
    target = target.first(std::min(target.size(), below_size - offset));
    try {
      below->read(offset, target);
    } catch (const Error& error) {
      if (!options.on_unreadable || error.code() != Errc::io) throw;
      read_what_can_be(offset, target);
    }
  }

  void read_what_can_be(std::uint64_t offset, MutableBytes target) const {
    while (!target.empty()) {
      const MutableBytes piece =
          target.first(std::min(target.size(), page_bytes - offset % page_bytes));
      try {
        below->read(offset, piece);
      } catch (const Error&) {
        std::memset(piece.data(), 0, piece.size());
        options.on_unreadable(below->path(), offset - offset % page_bytes);
      }
      offset += piece.size();
      target = target.subspan(piece.size());
    }
  }

  Page& change(std::uint64_t page) {
    const auto [found, added] = changed.try_emplace(page);
    if (added) read_below(page * page_bytes, found->second);
    return found->second;
  }
};

class OverlaidFile final : public File {
 public:
  OverlaidFile(std::shared_ptr<OverlaidContents> contents, std::filesystem::path path)
      : contents_(std::move(contents)), path_(std::move(path)) {}

  const std::filesystem::path& path() const override { return path_; }
  std::uint64_t size() const override { return contents_->size; }

  std::size_t read(std::uint64_t offset, MutableBytes target) const override {
    if (offset >= size()) return 0;
    const std::uint64_t end = offset + std::min(target.size(), size() - offset);
    contents_->read_below(offset, target.first(end - offset));
    for (auto page = contents_->changed.lower_bound(offset / page_bytes);
         page != contents_->changed.end() && page->first * page_bytes < end; ++page) {
      const std::uint64_t from = std::max(offset, page->first * page_bytes);
      const std::uint64_t to = std::min(end, (page->first + 1) * page_bytes);
      std::memcpy(&target[from - offset], &page->second[from % page_bytes], to - from);
    }
    return end - offset;
  }

  std::size_t write_some(std::span<const Write> writes, WriteMode /*mode*/) override {
    const auto [offset, bytes] = writes.front();
    const std::size_t count = std::min(bytes.size(), page_bytes - offset % page_bytes);
    allocate(offset + count);
    std::memcpy(&contents_->change(offset / page_bytes)[offset % page_bytes], bytes.data(), count);
    return count;
  }

  void allocate(std::uint64_t size) override {
    if (size > contents_->options.largest_file_bytes) fail_system(ENOSPC, "grow", path_);
    contents_->size = std::max(contents_->size, size);
  }

  void truncate(std::uint64_t size) override {
    auto& changed = contents_->changed;
    changed.erase(changed.lower_bound(divide_up(size, page_bytes)), changed.end());
    if (const std::size_t kept = size % page_bytes; kept > 0) {
      std::memset(&contents_->change(size / page_bytes)[kept], 0, page_bytes - kept);
    }
    contents_->below_size = std::min(contents_->below_size, size);
    contents_->size = size;
  }

  void drop_cache() const override {
    if (!contents_->options.resynchronises || !contents_->below) return;
    try {
      contents_->below->resynchronise();
    } catch (const Error&) {
      // Some read-only file systems cannot force, and have nothing unwritten.
      contents_->below->drop_cache();
    }
  }

  // Nothing here lasts, and nobody else sees it.
  void sync() override {}
  bool lock(Deadline /*deadline*/) override { return true; }
  void unlock() noexcept override {}

 private:
  std::shared_ptr<OverlaidContents> contents_;
  std::filesystem::path path_;
};

class Overlay final : public Directory {
 public:
  Overlay(std::unique_ptr<Directory> below, OverlayOptions options)
      : below_(std::move(below)),
        path_(below_ ? below_->path() : "memory"),
        options_(std::move(options)) {
    if (!below_) return;
    for (const std::string& name : below_->list()) files_[name] = nullptr;
  }

  const std::filesystem::path& path() const override { return path_; }

  std::vector<std::string> list() const override {
    std::vector<std::string> names;
    names.reserve(files_.size());
    for (const auto& [name, contents] : files_) names.push_back(name);
    return names;
  }

  std::unique_ptr<File> open(const std::string& name, Caching /*caching*/) override {
    const auto found = files_.find(name);
    if (found == files_.end()) return nullptr;
    if (!found->second) {
      std::unique_ptr<File> file = below_->open(name, Caching::buffered);
      if (!file) return nullptr;
      const std::uint64_t size = file->size();
      found->second = std::make_shared<OverlaidContents>(
          OverlaidContents{options_, std::move(file), size, size});
    }
    return std::make_unique<OverlaidFile>(found->second, path_ / name);
  }

  std::unique_ptr<File> create(const std::string& name, Caching caching) override {
    if (!files_.try_emplace(name, std::make_shared<OverlaidContents>(OverlaidContents{options_}))
             .second) {
      fail_system(EEXIST, "create", path_ / name);
    }
    return open(name, caching);
  }

  void rename(const std::string& from, const std::string& to) override {
    if (!open(from, Caching::buffered)) fail_system(ENOENT, "rename", path_ / from);
    files_[to] = files_.extract(from).mapped();
  }

  void remove(const std::string& name) override { files_.erase(name); }
  void sync() override {}
  IoBackend backend() override { return below_ ? below_->backend() : IoBackend{}; }

 private:
  std::unique_ptr<Directory> below_;
  std::filesystem::path path_;
  OverlayOptions options_;
  std::map<std::string, std::shared_ptr<OverlaidContents>> files_;  ///< Null until first opened.
};

}  // namespace

std::unique_ptr<Directory> overlay(std::unique_ptr<Directory> below, OverlayOptions options) {
  return std::make_unique<Overlay>(std::move(below), std::move(options));
}

}  // namespace shmtx::detail
