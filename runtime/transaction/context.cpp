// Finding the innermost body on the call chain, by the cheapest of three ways that applies:
//
// 1. No record could be on the chain. That settles a plain top-level call.
// 2. The chain is one that this thread has walked before, and the body at its end is running.
// 3. The unwinder walks the chain, and each frame is compared with the records.
//
// A frame is a record's if it holds the record's address, returns to the same place, and has the
// back_pointer that points back. The address alone could be in a fiber's stack that is a local
// array of the frame. The back_pointer rules out the record of a fiber that was thrown away, and
// whose stack is reused.
//
// The functions that use the thread's table are never inlined: see `BodyTable`.
#include "runtime/transaction/context.hpp"

#include <algorithm>
#include <limits>

#include "runtime/transaction/handles.hpp"

namespace shmtx::detail {
namespace {

constexpr std::uintptr_t no_address = std::numeric_limits<std::uintptr_t>::max();

/// For a record whose frame is on the call chain.
__attribute__((no_sanitize("address", "thread"))) bool points_to(BodyRecord* const* back_pointer,
                                                                 const BodyRecord& record) {
  return *back_pointer == &record;
}

const BodyRecord* recall_body(const BodyTable& table, std::uintptr_t here) {
  for (const KnownBody& known : table.known_bodies()) {
    const BodyRecord& record = *known.record;
    if (known.chain.matches(here) && record.live_frame_address() == known.frame_address &&
        record.return_address == known.return_address &&
        record.back_pointer == known.back_pointer && points_to(known.back_pointer, record)) {
      return &record;
    }
  }
  return nullptr;
}

/// The lowest address of a candidate that is at least `low`.
std::uintptr_t next_candidate(const BodyTable& table, std::uintptr_t here, std::uintptr_t low) {
  std::uintptr_t next = no_address;
  table.for_each_candidate(here, [&](const BodyRecord&, std::uintptr_t address) {
    if (address >= low) next = std::min(next, address);
  });
  return next;
}

const BodyRecord* body_in_frame(const BodyTable& table, std::uintptr_t here,
                                const StackFrame& frame) {
  const BodyRecord* found = nullptr;
  table.for_each_candidate(here, [&](const BodyRecord& record, std::uintptr_t address) {
    if (address < frame.low || address >= frame.high ||
        record.return_address != frame.return_address || !points_to(record.back_pointer, record)) {
      return;
    }
    // Inlining can put several in one frame.
    if (found == nullptr || record.serial > found->serial) found = &record;
  });
  return found;
}

/// After a walk that was cut short at `reached`: the nearest body above may or may not be a caller.
void refuse_if_in_doubt(const BodyTable& table, std::uintptr_t reached) {
  const BodyRecord* nearest = nullptr;
  std::uintptr_t nearest_address = no_address;
  table.for_each_record([&](const BodyRecord& record, std::uintptr_t address) {
    if (address >= reached && address < nearest_address &&
        table.is_on_stack(address) == table.is_on_stack(reached)) {
      nearest = &record;
      nearest_address = address;
    }
  });
  if (nearest == nullptr || nearest->body.engine == nullptr) return;
  fail(Errc::misuse,
       "a region was used through code that has no unwind tables while a body runs on this thread, "
       "so it is unknown whether the call is inside that body; pass the Transaction on, or compile "
       "that code with -funwind-tables");
}

const BodyRecord* walk_to_body(BodyTable& table, std::uintptr_t here) {
  if (next_candidate(table, here, 0) == no_address) return nullptr;
  KnownBody& walk = table.walk();
  walk.chain.restart(here);
  const BodyRecord* found = nullptr;
  std::uintptr_t next = 0;
  const WalkEnd end = walk_call_chain([&](const StackFrame& frame) {
    walk.chain.add(frame);
    // A split stack, or a signal's, can lead to lower addresses.
    if (frame.high > next || frame.high <= frame.low) {
      if (next != 0) found = body_in_frame(table, here, frame);
      if (found == nullptr) next = next_candidate(table, here, frame.high);
    }
    return found == nullptr;
  });
  if (found == nullptr) {
    if (end.blind) refuse_if_in_doubt(table, end.address);
    return nullptr;
  }
  walk.record = found;
  walk.frame_address = found->frame_address;
  walk.return_address = found->return_address;
  walk.back_pointer = found->back_pointer;
  table.remember_walk();
  return found;
}

[[gnu::noinline]] const RunningBody* search_for_body(BodyTable& table) {
  const std::uintptr_t here = as_address(__builtin_frame_address(0));
  const BodyRecord* record = recall_body(table, here);
  if (record == nullptr) record = walk_to_body(table, here);
  return record != nullptr && record->body.engine != nullptr ? &record->body : nullptr;
}

}  // namespace

[[gnu::noinline]] const RunningBody* Context::innermost() {
  if (plainly_outside() != nullptr) return nullptr;
  return search_for_body(BodyTable::own());
}

// Whatever is nested in the newest body would be newer still, unless another thread entered it.
[[gnu::noinline]] const RunningBody* Context::innermost(const ObjectAccessor& accessor) {
  BodyTable& table = BodyTable::own();
  const BodyRecord* newest = table.newest();
  if (table.is_private(as_address(__builtin_frame_address(0)))) {
    if (newest == nullptr) return nullptr;
    if (newest->body.accessor == &accessor) return &newest->body;
  }
  return search_for_body(table);
}

[[gnu::noinline]] bool Context::may_be_in_a_body() { return plainly_outside() == nullptr; }

[[gnu::noinline]] void Context::enter(const void* frame_address, const void* return_address,
                                      const Engine* engine, const View* view,
                                      Transaction* transaction, const RunningBody* outer) {
  BodyTable& table = BodyTable::own();
  record_ = &table.add();
  const ObjectAccessor* accessor =
      transaction != nullptr ? Handles::unchecked_accessor(*transaction) : nullptr;
  fill_record(return_address, {engine, view, transaction, accessor, outer});
  table.publish(*record_, as_address(frame_address));
}

}  // namespace shmtx::detail
