#include "runtime/transaction/body_records.hpp"

#include <cxxabi.h>
#include <pthread.h>

#include <algorithm>

namespace shmtx::detail {

BodyTable& BodyTable::claim() {
  BodyTable* table = all_tables.load();
  while (table != nullptr && (table->claimed_.load() || table->claimed_.exchange(true))) {
    table = table->next_;
  }
  if (table == nullptr) {
    table = new BodyTable;
    table->make_room();
    table->next_ = all_tables.load();
    while (!all_tables.compare_exchange_weak(table->next_, table)) continue;
  }
  table->find_stack();
  // Unlike the destructor of a thread_local, this also works for a call from another's destructor.
  abi::__cxa_thread_atexit(give_back, table, &all_tables);
  return *(own_table = table);
}

void BodyTable::give_back(void* table) noexcept {
  BodyTable& self = *static_cast<BodyTable*>(table);
  own_table = nullptr;
  self.stack_high_ = 0;
  self.claimed_ = false;
}

// With no bounds, every call is treated like a fiber's, which is only slower.
void BodyTable::find_stack() {
  // A main thread with no limit on its stack claims all the address space down to the next mapping.
  constexpr std::size_t most_stack_bytes = std::size_t{256} << 20;
  pthread_attr_t attributes;
  if (::pthread_getattr_np(::pthread_self(), &attributes) != 0) return;
  void* low = nullptr;
  std::size_t size = 0;
  ::pthread_attr_getstack(&attributes, &low, &size);
  ::pthread_attr_destroy(&attributes);
  const std::uintptr_t high = reinterpret_cast<std::uintptr_t>(low) + size;

  lends_stack_ = false;
  stack_low_ = high - std::min(size, most_stack_bytes);
  stack_high_ = high;
  for (const BodyTable* table = all_tables.load(); table != nullptr; table = table->next_) {
    if (!table->has_fibers_) continue;
    table->for_each_record([&](const BodyRecord&, std::uintptr_t address) {
      if (is_on_stack(address)) lends_stack_ = true;
    });
  }
}

// Bodies that ended out of order have left gaps. Growing only when those are few keeps the cost of
// closing them constant for each body.
void BodyTable::make_room() {
  used_ = 0;
  for (BodyRecord*& record : records_) {
    if (record->frame_address.load() != 0) std::swap(records_[used_++], record);
  }
  records_.reserve(2 * used_ + 1);
  while (records_.size() <= 2 * used_) {
    auto* record = new BodyRecord;
    record->next = first_.load();
    first_ = record;
    records_.push_back(record);
  }
}

void BodyTable::remember_walk() {
  constexpr std::size_t most_known = 32;
  std::swap(walk_, known_.size() < most_known ? known_.emplace_back()
                                              : known_[oldest_known_++ % most_known]);
}

void BodyTable::publish_on_fiber(BodyRecord& record, std::uintptr_t frame_address) {
  if (!has_fibers_) has_fibers_ = true;
  record.frame_address = frame_address;
  for (BodyTable* table = all_tables.load(); table != nullptr; table = table->next_) {
    if (table->is_on_stack(frame_address) && !table->lends_stack_) table->lends_stack_ = true;
  }
}

}  // namespace shmtx::detail
