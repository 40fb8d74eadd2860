#include "runtime/transaction/engine.hpp"

#include "runtime/commit/crash_repair.hpp"
#include "runtime/disk/catalog.hpp"
#include "runtime/locking/slot_cleanup.hpp"
#include "runtime/mvcc/garbage.hpp"

namespace shmtx::detail {

namespace {

Extents extents_for(std::uint32_t table_limit, std::uint32_t data_limit_units) {
  static_assert(Allocator::unit_bytes == page_bytes);
  return {divide_up(catalog_address(ObjectIndex{table_limit}), page_bytes), data_limit_units};
}

}  // namespace

Engine::Engine(std::unique_ptr<Mapping> mapping, std::unique_ptr<Directory> directory)
    : memory_(std::move(mapping), directory->path(), repair_after_death),
      used_pages_(memory_.mapping(), Area::pages),
      store_(std::move(directory), header().store, used_pages_, &header().fail_stop.state),
      group_commit_(memory_, store_, [this] { note_flush(); }),
      allocator_(memory_, *this) {}

void Engine::reserve_files(std::uint32_t entries, std::uint32_t data_units) {
  store_.image().reserve(extents_for(entries, data_units));
}

bool Engine::files_have_room(std::uint32_t entries, std::uint32_t data_units) {
  return store_.image().has_room(extents_for(entries, data_units));
}

// Queued changes, dead processes and old versions all hold memory that can be had back.
void Engine::reclaim_heap(Latch& latch) {
  latch.unlocked([&] {
    group_commit_.await_durable(header().commits.clock, latch.deadline());
    sweep_slots(memory_, latch.deadline());
  });
  trim_queue(latch);
  collect_garbage(latch);
}

}  // namespace shmtx::detail
