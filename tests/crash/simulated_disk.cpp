#include "crash/simulated_disk.hpp"

namespace shmtx::crash {

using detail::sector_bytes;

class SimulatedDisk::OpenFile final : public detail::File {
 public:
  OpenFile(SimulatedDisk& disk, Inode& inode, std::filesystem::path path)
      : disk_(disk), inode_(inode), path_(std::move(path)) {}

  const std::filesystem::path& path() const override { return path_; }
  std::uint64_t size() const override { return inode_.current.size(); }
  bool lock(detail::Deadline /*deadline*/) override { return true; }
  void unlock() noexcept override {}

  std::size_t read(std::uint64_t offset, detail::MutableBytes target) const override {
    if (offset >= size()) return 0;
    return inode_.current.copy(reinterpret_cast<char*>(target.data()), target.size(), offset);
  }

  std::size_t write_some(std::span<const detail::Write> writes, detail::WriteMode mode) override {
    std::size_t total = 0;
    for (const auto& [offset, bytes] : writes) {
      if (offset + bytes.size() > size()) resize(offset + bytes.size());
      std::memcpy(&inode_.current[offset], bytes.data(), bytes.size());
      for_each_sector(offset, offset + bytes.size(), [&](std::uint64_t sector) {
        inode_.unforced[sector].push_back(
            inode_.current.substr(sector * sector_bytes, sector_bytes));
      });
      total += bytes.size();
    }
    disk_.pause();
    if (mode == detail::WriteMode::cached) return total;
    for (const auto& [offset, bytes] : writes) {
      const std::size_t end = offset + bytes.size();
      if (inode_.durable.size() < end) inode_.durable.resize(end);
      std::erase_if(inode_.unforced_sizes, [&](std::size_t other) { return other < end; });
      for_each_sector(offset, end, [&](std::uint64_t sector) { make_durable(sector); });
    }
    return total;
  }

  void sync() override {
    disk_.pause();
    inode_.durable.resize(size());
    inode_.unforced_sizes.clear();
    while (!inode_.unforced.empty()) make_durable(inode_.unforced.begin()->first);
  }

  void allocate(std::uint64_t new_size) override {
    if (new_size <= size()) return;
    resize(new_size);
    disk_.pause();
  }

  void truncate(std::uint64_t new_size) override {
    for_each_sector(new_size, size(), [&](std::uint64_t sector) {
      inode_.unforced[sector].emplace_back(sector_bytes, '\0');
    });
    resize(new_size);
    disk_.pause();
  }

 private:
  static void for_each_sector(std::uint64_t from, std::uint64_t to,
                              const std::function<void(std::uint64_t)>& visit) {
    for (std::uint64_t sector = from / sector_bytes; sector * sector_bytes < to; ++sector)
      visit(sector);
  }

  void resize(std::size_t new_size) {
    inode_.current.resize(new_size);
    inode_.unforced_sizes.push_back(new_size);
  }

  void make_durable(std::uint64_t sector) {
    const std::size_t offset = sector * sector_bytes;
    const std::size_t end =
        std::min({offset + sector_bytes, inode_.durable.size(), inode_.current.size()});
    if (offset < end) inode_.current.copy(&inode_.durable[offset], end - offset, offset);
    inode_.unforced.erase(sector);
    inode_.abandoned.erase(sector);
  }

  SimulatedDisk& disk_;
  Inode& inode_;
  std::filesystem::path path_;
};

class SimulatedDisk::OpenDirectory final : public detail::Directory {
 public:
  OpenDirectory(SimulatedDisk& disk, std::filesystem::path path)
      : disk_(disk), path_(std::move(path)) {}

  const std::filesystem::path& path() const override { return path_; }
  std::vector<std::string> list() const override { return disk_.names(); }
  detail::IoBackend backend() override { return {}; }

  std::unique_ptr<detail::File> open(const std::string& name,
                                     detail::Caching /*caching*/) override {
    const auto found = disk_.names_.find(name);
    if (found == disk_.names_.end()) return nullptr;
    return std::make_unique<OpenFile>(disk_, disk_.inodes_[found->second], path_ / name);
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

  for (const auto& [name, number] : left.names_) {
    const Inode& inode = inodes_.at(number);
    std::string contents = inode.durable;
    const std::size_t size_choice = random.below(inode.unforced_sizes.size() + 1);
    if (size_choice > 0) contents.resize(inode.unforced_sizes[size_choice - 1]);

    // Nearly all and nearly none are the outcomes that even odds would never give.
    constexpr std::array<std::size_t, 5> odds_in_64{0, 2, 32, 62, 64};
    const std::size_t odds = odds_in_64[random.below(odds_in_64.size())];
    for (const auto* sectors : {&inode.abandoned, &inode.unforced}) {
      for (const auto& [sector, states] : *sectors) {
        const std::size_t offset = sector * sector_bytes;
        if (offset >= contents.size() || random.below(64) >= odds) continue;
        const std::string& state =
            random.one_in(4) ? states[random.below(states.size())] : states.back();
        state.copy(&contents[offset], contents.size() - offset);
      }
    }
    left.inodes_[number] = {contents, contents};
  }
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

void SimulatedDisk::give_up_on_unforced(const std::string& name) {
  if (!names_.contains(name)) return;
  Inode& inode = inodes_.at(names_.at(name));
  for (auto& [sector, states] : std::exchange(inode.unforced, {})) {
    std::ranges::move(states, std::back_inserter(inode.abandoned[sector]));
  }
}

std::vector<std::string> SimulatedDisk::names() const {
  std::vector<std::string> names;
  names.reserve(names_.size());
  for (const auto& [name, inode] : names_) names.push_back(name);
  return names;
}

std::string SimulatedDisk::contents(const std::string& name) const {
  return inodes_.at(names_.at(name)).current;
}

void SimulatedDisk::replace(const std::string& name, std::optional<std::string> contents) {
  if (contents) {
    inodes_.at(names_.at(name)) = {*contents, *contents};
  } else {
    names_.erase(name);
    durable_names_.erase(name);
  }
}

}  // namespace shmtx::crash
