// The disk behind a loop device: blocks in memory, with a volatile write cache, that can fail
// writes and lose power.
#pragma once

#include <map>
#include <unordered_map>

#include "crash/fuse_file.hpp"
#include "crash/round.hpp"

namespace shmtx::crash {

/// One process serves the blocks, and the one that forked it gives the orders. They share only
/// `Orders`, which the server looks at before each request.
class FaultyDevice final : public FileServer {
 public:
  enum class Outage : std::uint8_t {
    none,
    new_blocks,  ///< Blocks that were never written fail, as on a thin volume that is full.
    all_blocks,
  };

  FaultyDevice(Round& round, std::uint64_t size);

  /// Exempts from outages the blocks that have been written so far. After mkfs those are the
  /// journal and the tables, whose failure would shut the file system down.
  void spare_written_blocks() { orders_->formatted = true; }

  /// Begins once that many more writes have been made.
  void set_outage(Outage outage, std::size_t after_writes = 0);
  std::size_t failed_writes() const { return orders_->failed_writes; }

  /// After that many more writes and flushes, any of the blocks that are not flushed are lost. The
  /// device then seems to work on, so that the file system can be unmounted, but `restore_power`
  /// takes back all that it was given since.
  void cut_power(std::size_t after_requests);
  bool has_lost_power() const { return orders_->requests_until_cut == 0; }
  void restore_power();

  std::uint64_t size() const override { return size_; }
  void read(std::uint64_t offset, detail::MutableBytes target) override;
  bool write(std::uint64_t offset, detail::Bytes bytes) override;
  void flush() override;

 private:
  /// Blocks are not torn: ext4 itself does not survive a torn superblock.
  static constexpr std::size_t block_bytes = 4096;
  static constexpr std::int64_t never = -1;

  /// Empty for a block of zeros.
  using Block = std::vector<std::byte>;

  struct Orders {
    std::atomic<bool> formatted;
    std::atomic<Outage> outage;
    std::atomic<std::size_t> writes_until_outage;
    std::atomic<std::size_t> failed_writes;
    std::atomic<std::int64_t> requests_until_cut;
    std::atomic<bool> restore_power;
  };

  void follow_orders();
  void count_towards_cut();
  bool fails(std::uint64_t block) const;

  Round& round_;
  std::uint64_t size_;
  test::Shared<Orders> orders_;

  // The rest is the server's.
  Random random_;
  std::unordered_map<std::uint64_t, Block> blocks_;  ///< Those that have been written.
  std::map<std::uint64_t, Block> undo_;  ///< What the medium holds, where `blocks_` is ahead of it.
  std::vector<bool> spared_;
  bool powered_ = true;
};

}  // namespace shmtx::crash
