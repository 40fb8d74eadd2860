// The contents of one file of a simulated disk, in the three places where Linux keeps them: the
// page cache, the disk's volatile cache, and the medium.
#pragma once

#include <map>
#include <set>

#include "crash/workload.hpp"
#include "storage/file.hpp"

namespace shmtx::crash {

/// Each sector that is not forced may end up with any contents it has had since it last was,
/// independently of all others; likewise the size.
///
/// A page whose writeback fails becomes stale: it stays in the page cache, clean and with its new
/// contents, so that no later force covers it and eviction brings the old contents back. Other
/// clean pages equal the disk, so whether they are cached makes no difference and is not recorded.
class SimulatedFile {
 public:
  SimulatedFile() = default;

  /// A file that is durable, with every page written.
  explicit SimulatedFile(const std::string& contents);

  /// What reads through the page cache show.
  const std::string& contents() const { return current_; }

  std::size_t read(std::uint64_t offset, detail::MutableBytes target,
                   detail::Caching caching) const;
  void write(const detail::Write& write, detail::Caching caching);
  void resize(std::uint64_t size);

  /// Makes everything durable, or only what one write has changed.
  void force();
  void force(const detail::Write& write);

  /// What a failed force leaves: any of the unforced sectors never reach the disk.
  void fail_force(Random& random);

  /// The same for the pages that this write has left dirty in the page cache.
  void fail_writeback(const detail::Write& write, Random& random);

  /// Drops those clean pages from the page cache for which `chosen` returns true.
  void evict(const std::function<bool()>& chosen);

  SimulatedFile after_power_cut(Random& random) const;

 private:
  /// The page as a read that bypasses the page cache finds it.
  std::string page_on_disk(std::uint64_t page) const;

  void note_unforced(std::uint64_t sector);
  void make_durable(std::uint64_t sector);
  void fail_page(std::uint64_t page, std::size_t odds_in_64, Random& random);
  void evict_page(std::uint64_t page);

  std::string current_;
  std::string durable_;
  std::vector<std::size_t> unforced_sizes_;

  /// By sector, the contents that it has had since it was forced, the newest last.
  std::map<std::uint64_t, std::vector<std::string>> unforced_;

  /// The pages that were written since they were forced, and how.
  std::map<std::uint64_t, detail::Caching> dirty_;
  std::set<std::uint64_t> stale_;

  /// By page, whether it has ever been on the medium. The others lie in unwritten extents.
  std::vector<bool> written_;

  /// Stale pages in unwritten extents. ext4 marks an extent as written only after the first
  /// writeback of a cached page, so if that failed, later ones succeed and change nothing that a
  /// read of the disk shows. Eviction ends this.
  std::set<std::uint64_t> stuck_;
};

}  // namespace shmtx::crash
