#include "crash/simulated_disk.hpp"

namespace shmtx::crash {

class SimulatedDisk::OpenFile final : public detail::File {
 public:
  OpenFile(SimulatedDisk& disk, SimulatedFile& file, std::filesystem::path path,
           detail::Caching caching)
      : disk_(disk), file_(file), path_(std::move(path)), caching_(caching) {}

  const std::filesystem::path& path() const override { return path_; }
  std::uint64_t size() const override { return file_.contents().size(); }
  bool lock(detail::Deadline /*deadline*/) override { return true; }
  void unlock() noexcept override {}

  std::size_t read(std::uint64_t offset, detail::MutableBytes target) const override {
    if (disk_.before_read) disk_.before_read();
    return file_.read(offset, target, caching_);
  }

  std::size_t write_some(std::span<const detail::Write> writes, detail::WriteMode mode) override {
    std::size_t total = 0;
    for (const detail::Write& write : writes) {
      file_.write(write, caching_);
      total += write.bytes.size();
    }
    disk_.pause();
    if (mode == detail::WriteMode::cached) return total;
    for (const detail::Write& write : writes) file_.force(write);
    return total;
  }

  void sync() override {
    disk_.pause();
    file_.force();
  }

  void drop_cache() const override {
    if (!disk_.ignores_drop_cache) file_.evict([] { return true; });
  }

  void allocate(std::uint64_t new_size) override {
    if (new_size > size()) truncate(new_size);
  }

  void truncate(std::uint64_t new_size) override {
    file_.resize(new_size);
    disk_.pause();
  }

 private:
  SimulatedDisk& disk_;
  SimulatedFile& file_;
  std::filesystem::path path_;
  detail::Caching caching_;
};

class SimulatedDisk::OpenDirectory final : public detail::Directory {
 public:
  OpenDirectory(SimulatedDisk& disk, std::filesystem::path path)
      : disk_(disk), path_(std::move(path)) {}

  const std::filesystem::path& path() const override { return path_; }
  std::vector<std::string> list() const override { return disk_.names(); }
  detail::IoBackend backend() override { return {}; }

  std::unique_ptr<detail::File> open(const std::string& name, detail::Caching caching) override {
    const auto found = disk_.names_.find(name);
    if (found == disk_.names_.end()) return nullptr;
    return std::make_unique<OpenFile>(disk_, disk_.inodes_.at(found->second), path_ / name,
                                      disk_.has_direct_io ? caching : detail::Caching::buffered);
  }

  std::unique_ptr<detail::File> create(const std::string& name, detail::Caching caching) override {
    require(!disk_.names_.contains(name), "a file that is created does not exist");
    const std::size_t inode = disk_.inodes_.empty() ? 0 : disk_.inodes_.rbegin()->first + 1;
    disk_.inodes_[inode] = {};
    change({"", name, inode});
    return open(name, caching);
  }

  void rename(const std::string& from, const std::string& to) override {
    change({from, to, disk_.names_.at(from)});
  }

  void remove(const std::string& name) override {
    if (disk_.names_.contains(name)) change({name, "", 0});
  }

  void sync() override {
    disk_.pause();
    disk_.durable_names_ = disk_.names_;
    disk_.unsynced_.clear();
  }

 private:
  void change(const NameChange& change) {
    change.apply(disk_.names_);
    disk_.unsynced_.push_back(change);
    disk_.pause();
  }

  SimulatedDisk& disk_;
  std::filesystem::path path_;
};

SimulatedDisk::SimulatedDisk(const SimulatedDisk& other)
    : inodes_(other.inodes_),
      names_(other.names_),
      durable_names_(other.durable_names_),
      unsynced_(other.unsynced_) {}

void SimulatedDisk::NameChange::apply(Names& names) const {
  names.erase(removed);
  if (!added.empty()) names[added] = inode;
}

void SimulatedDisk::pause() const {
  if (during_io) during_io();
}

SimulatedDisk SimulatedDisk::after_power_cut(Random& random) const {
  SimulatedDisk left;
  left.names_ = durable_names_;
  for (const NameChange& change : unsynced_) {
    if (random.one_in(2)) change.apply(left.names_);
  }
  left.durable_names_ = left.names_;
  for (const auto& [name, number] : left.names_)
    left.inodes_[number] = inodes_.at(number).after_power_cut(random);
  return left;
}

SimulatedDisk SimulatedDisk::after_remount() const {
  SimulatedDisk left{*this};
  left.directory({})->sync();
  for (auto& [number, inode] : left.inodes_) inode.force();
  left.evict([] { return true; });
  return left;
}

std::unique_ptr<detail::Directory> SimulatedDisk::directory(const std::filesystem::path& path) {
  return std::make_unique<OpenDirectory>(*this, path);
}

detail::Environment SimulatedDisk::under(detail::Environment environment) {
  environment.open_directory = [this](const auto& path, const auto& /*options*/) {
    return directory(path);
  };
  return environment;
}

void SimulatedDisk::evict(const std::function<bool()>& chosen) {
  for (auto& [number, inode] : inodes_) inode.evict(chosen);
}

std::vector<std::string> SimulatedDisk::names() const {
  std::vector<std::string> names;
  names.reserve(names_.size());
  for (const auto& [name, inode] : names_) names.push_back(name);
  return names;
}

std::string SimulatedDisk::contents(const std::string& name) const {
  return inodes_.at(names_.at(name)).contents();
}

void SimulatedDisk::replace(const std::string& name, std::optional<std::string> contents) {
  if (contents) {
    file(name) = SimulatedFile{*contents};
  } else {
    names_.erase(name);
    durable_names_.erase(name);
  }
}

}  // namespace shmtx::crash
