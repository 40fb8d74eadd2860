// Creating, finding, mapping and removing the files that are a region's shared memory.
//
// Most of the mapped address space has no pages behind it, and touching that part would raise
// SIGBUS. To "back" a range is to give it real pages first. Memory is "kept" when its region has
// stopped: it then outlives its users, because it may be the only good copy of the data.
#pragma once

#include <array>
#include <filesystem>
#include <memory>

#include "runtime/memory/layout.hpp"
#include "storage/access_list.hpp"
#include "storage/growable_memory.hpp"

namespace shmtx::detail {

/// How a process finds the memory that others are using.
struct MemoryAddress {
  std::filesystem::path directory;
  std::uint64_t nonce;
  std::uint64_t heap_bytes;  ///< The address space to reserve for the heap.
};

/// A region's shared memory: one file for each `Area`, mapped side by side into address space that
/// is reserved once. Growing a file therefore moves nothing.
class Mapping {
 public:
  /// New, zeroed memory. First removes what dead processes have left in the directory.
  static std::unique_ptr<Mapping> create(const std::filesystem::path& directory,
                                         const AccessList& access);

  /// Memory that no other process can find, and that leaves nothing behind.
  static std::unique_ptr<Mapping> create_private();

  /// Null if it is not there.
  static std::unique_ptr<Mapping> join(const MemoryAddress& address);

  /// Memory that has been kept for the region with that lock file. Null if there is none.
  static std::unique_ptr<Mapping> join_kept(const MemoryAddress& address, FileKey lock_file);

  /// Removes the memory in a directory that no process is using, unless it is kept.
  static void sweep(const std::filesystem::path& directory);

  Mapping(const Mapping&) = delete;
  Mapping& operator=(const Mapping&) = delete;

  /// The last to let go frees the memory, unless it is kept.
  ~Mapping();

  /// Matches the memory's files, for messages.
  std::string file_pattern() const;

  const MemoryAddress& address() const { return address_; }
  std::byte* base(Area area) const { return base_ + offsets[raw(area)]; }
  Header& header() const { return *reinterpret_cast<Header*>(base_); }

  std::uint64_t reserved_bytes(Area area) const;
  std::uint64_t backed_bytes(Area area) const { return header().backed_bytes[raw(area)]; }

  /// Makes the first `size` bytes of an area safe to touch, or throws `no_space`.
  void back(Area area, std::uint64_t size) const;

  /// Call before touching what other processes may have backed. Does nothing outside valgrind.
  void note_growth() const {
    if (under_valgrind_) [[unlikely]]
      show_growth_to_valgrind();
  }

  /// For a process that is ending: valgrind warns of ranges in which its reports are off.
  void restore_reports() const noexcept;

  /// Maps in a backed range at once, which is cheaper than a fault for each page.
  void populate(Area area, std::uint64_t offset, std::uint64_t size) const noexcept;

  /// The control file, through a descriptor that is never mapped, to hold the locks that show life.
  const Descriptor& control_file() const { return control_file_; }

  static constexpr std::uint64_t largest_heap_bytes = block_alignment << 32;
  static constexpr std::uint64_t huge_page_bytes = 2 << 20;

 private:
  struct Regions;

  static constexpr std::uint64_t mebibyte = 1 << 20;
  static constexpr std::uint64_t map_bytes = 2048 * mebibyte;
  static constexpr std::array<std::uint64_t, area_count> offsets{
      0,
      2 * mebibyte,
      64 * mebibyte,
      64 * mebibyte + map_bytes,
      64 * mebibyte + 2 * map_bytes,
      64 * mebibyte + 2 * map_bytes + max_objects * sizeof(Entry)};
  static_assert(sizeof(Header) <= offsets[1]);
  static_assert(offsets.back() % huge_page_bytes == 0);
  static_assert(largest_heap_bytes / page_bytes * sizeof(AllocatorUnit) <= map_bytes);

  explicit Mapping(MemoryAddress address);

  void map();
  void initialise();
  void show_growth_to_valgrind() const;

  MemoryAddress address_;
  Descriptor control_file_;
  std::array<Descriptor, area_count> files_;
  bool keeps_files_open_ = false;
  bool under_valgrind_ = false;
  mutable std::array<std::atomic<std::uint64_t>, area_count> shown_to_valgrind_{};
  std::unique_ptr<Regions> regions_;
  std::byte* base_ = nullptr;
};

/// One area, for layers that know nothing of mappings.
class MappedArea final : public GrowableMemory {
 public:
  MappedArea(const Mapping& mapping, Area area) : mapping_(mapping), area_(area) {}

  std::byte* data() const override { return mapping_.base(area_); }
  void back(std::size_t size) override { mapping_.back(area_, size); }

 private:
  const Mapping& mapping_;
  Area area_;
};

}  // namespace shmtx::detail
