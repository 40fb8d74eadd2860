#pragma once

#include <filesystem>
#include <memory>
#include <string>
#include <string_view>

#include "runtime/memory/mapping.hpp"

namespace shmtx::detail {

class Latch;

/// Run by whoever takes the latch from a dead holder. See commit/crash_repair.hpp.
using Repair = void (*)(Latch& latch) noexcept;

/// One process's attachment to a region's shared memory.
///
/// The attachment holds a lock on the byte of the control file that its token numbers. The kernel
/// drops that lock when the process dies and at no other time, so it is the only test of life.
class Memory {
 public:
  /// `region` is for messages. Throws `limit_exceeded` if too many processes are attached.
  Memory(std::unique_ptr<Mapping> mapping, std::filesystem::path region, Repair repairer);
  Memory(const Memory&) = delete;
  Memory& operator=(const Memory&) = delete;
  ~Memory();

  const Mapping& mapping() const { return *mapping_; }
  const std::filesystem::path& region() const { return region_; }
  Header& header() const { return *header_; }

  Entry& entry(ObjectIndex index) const { return table_[raw(index)]; }
  Slot& slot(SlotIndex index) const { return header_->slots[raw(index)]; }

  template <class T>
  T& block(BlockRef ref) const {
    return *reinterpret_cast<T*>(heap_ + std::size_t{raw(ref)} * block_alignment);
  }
  Version& version(BlockRef ref) const { return block<Version>(ref); }
  LockRecord& lock(BlockRef ref) const { return block<LockRecord>(ref); }
  Chunk& chunk(BlockRef ref) const { return block<Chunk>(ref); }

  BlockRef ref_of(const void* block) const {
    const auto offset = static_cast<std::size_t>(static_cast<const std::byte*>(block) - heap_);
    return static_cast<BlockRef>(offset / block_alignment);
  }

  Token token() const { return token_; }
  bool is_alive(Token token) const;
  void repair(Latch& latch) const noexcept { repair_(latch); }

  ProcessEntry& process() const { return *process_; }

  /// Wakes the background threads of up to `count` other processes, taking them in turn.
  void wake_other_processes(int count) const;

  /// Whether this object came to the process by `fork`. It must then not touch the memory.
  bool is_inherited() const { return generation_ != fork_generation; }

  /// Stops all work in this memory, in every process. The next `open` recovers from the files.
  /// `code` is `io` after a failed write, and `corrupt` for damage that cannot be healed.
  void fail_stop(Errc code, std::string_view reason) const noexcept;
  bool has_stopped() const { return header_->fail_stop.state.load() != 0; }
  std::string stop_reason() const;

  /// Throws `misuse` if inherited, and the stop's own code if the region has stopped.
  void check_usable() const {
    if (is_inherited() || has_stopped()) fail_unusable();
    mapping_->note_growth();
  }

  /// Call this before any transaction starts. From then on `check_writable` throws `misuse`.
  void forbid_writes() { read_only_ = true; }
  void check_writable() const {
    if (read_only_) fail_read_only();
  }

 private:
  void take_token();
  void enter_process_table();
  [[noreturn]] void fail_unusable() const;
  [[noreturn]] void fail_read_only() const;

  Header* header_;
  Entry* table_;
  std::byte* heap_;
  Token token_ = Token::none;
  std::uint32_t generation_ = fork_generation;
  bool read_only_ = false;
  ProcessEntry* process_ = nullptr;
  std::unique_ptr<Mapping> mapping_;
  std::filesystem::path region_;
  Repair repair_;
};

}  // namespace shmtx::detail
