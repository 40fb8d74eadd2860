#include "crash/faulty_device.hpp"

namespace shmtx::crash {

FaultyDevice::FaultyDevice(Round& round, std::uint64_t size)
    : round_(round), size_(size), random_(round.random.next()), spared_(size / block_bytes) {
  orders_->requests_until_cut = never;
}

void FaultyDevice::set_outage(Outage outage, std::size_t after_writes) {
  orders_->writes_until_outage = after_writes;
  orders_->outage = outage;
}

void FaultyDevice::cut_power(std::size_t after_requests) {
  orders_->requests_until_cut = static_cast<std::int64_t>(after_requests);
}

void FaultyDevice::restore_power() {
  require(has_lost_power(), "power is restored only after it has failed");
  orders_->restore_power = true;
}

void FaultyDevice::read(std::uint64_t offset, detail::MutableBytes target) {
  follow_orders();
  while (!target.empty()) {
    const std::size_t within = offset % block_bytes;
    const std::size_t length = std::min(target.size(), block_bytes - within);
    const auto found = blocks_.find(offset / block_bytes);
    if (found == blocks_.end() || found->second.empty()) {
      std::memset(target.data(), 0, length);
    } else {
      std::memcpy(target.data(), &found->second[within], length);
    }
    offset += length;
    target = target.subspan(length);
  }
}

// A write that fails has changed the blocks before the one that it failed at.
bool FaultyDevice::write(std::uint64_t offset, detail::Bytes bytes) {
  static const Block zeros(block_bytes);
  follow_orders();
  while (!bytes.empty()) {
    const std::uint64_t number = offset / block_bytes;
    if (fails(number)) {
      round_.count(Fault::device_write_error);
      ++orders_->failed_writes;
      return false;
    }
    if (!orders_->formatted) spared_.at(number) = true;
    const std::size_t within = offset % block_bytes;
    const std::size_t length = std::min(bytes.size(), block_bytes - within);
    Block& block = blocks_[number];
    undo_.try_emplace(number, block);
    block.resize(block_bytes);
    std::memcpy(&block[within], bytes.data(), length);
    if (std::memcmp(block.data(), zeros.data(), block_bytes) == 0) block = Block{};
    offset += length;
    bytes = bytes.subspan(length);
  }
  std::size_t left = orders_->writes_until_outage;
  if (left > 0) orders_->writes_until_outage.compare_exchange_strong(left, left - 1);
  count_towards_cut();
  return true;
}

void FaultyDevice::flush() {
  follow_orders();
  if (powered_) undo_.clear();
  count_towards_cut();
}

void FaultyDevice::follow_orders() {
  if (powered_ && has_lost_power()) {
    powered_ = false;
    const std::size_t quarters_kept = random_.below(5);
    std::erase_if(undo_, [&](const auto& /*entry*/) { return random_.below(4) < quarters_kept; });
  }
  if (!powered_ && orders_->restore_power.exchange(false)) {
    for (auto& [number, block] : std::exchange(undo_, {})) blocks_[number] = std::move(block);
    orders_->requests_until_cut = never;
    powered_ = true;
  }
}

void FaultyDevice::count_towards_cut() {
  std::int64_t left = orders_->requests_until_cut;
  if (left > 0) orders_->requests_until_cut.compare_exchange_strong(left, left - 1);
}

bool FaultyDevice::fails(std::uint64_t block) const {
  const Outage outage = orders_->outage;
  if (outage == Outage::none || orders_->writes_until_outage > 0 || spared_.at(block)) return false;
  return outage == Outage::all_blocks || !blocks_.contains(block);
}

}  // namespace shmtx::crash
