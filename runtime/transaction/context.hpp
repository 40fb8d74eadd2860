// Which body a call is made from, so that calls on a `Region` can compose.
//
// A call is inside a body if that body is on its call chain. Being on the same thread is neither
// enough nor needed: a fiber can yield in a body, and can go on in another thread.
#pragma once

#include "runtime/transaction/body_records.hpp"

namespace shmtx::detail {

inline std::uintptr_t as_address(const void* pointer) {
  return reinterpret_cast<std::uintptr_t>(pointer);
}

/// Marks the calling function as running a body, for as long as it lives. It must be a local
/// variable. The constructors are inlined so that the stack frame which they note is the caller's.
class Context {
 public:
  /// Hides the bodies that are running.
  [[gnu::always_inline]] Context() {
    if (may_be_in_a_body()) enter(__builtin_frame_address(0), __builtin_return_address(0));
  }

  /// `outer` is the body that this one is inside. For a task, which may run on any thread, that is
  /// where it was started.
  [[gnu::always_inline]] Context(const Engine& of, const View& reading, const RunningBody* outer) {
    enter(__builtin_frame_address(0), __builtin_return_address(0), &of, &reading, nullptr, outer);
  }
  [[gnu::always_inline]] Context(const Engine& of, Transaction& running, const RunningBody* outer) {
    enter(__builtin_frame_address(0), __builtin_return_address(0), &of, &running, &running, outer);
  }
  [[gnu::always_inline]] Context(const Engine& of, Transaction& running)
      : Context(of, running, innermost()) {}

  /// For a top-level `read`, which is so short that a call or two would show. `table` comes from
  /// `plainly_outside`, and no body has run since.
  [[gnu::always_inline]] Context(BodyTable& table, const Engine& of, const View& reading)
      : record_(&table.add_first()) {
    fill_record(__builtin_return_address(0), {&of, &reading});
    record_->frame_address.store(as_address(__builtin_frame_address(0)), std::memory_order_release);
  }

  Context(const Context&) = delete;
  Context& operator=(const Context&) = delete;
  ~Context() {
    if (record_ != nullptr) record_->frame_address.store(0, std::memory_order_release);
  }

  /// The thread's table, if it takes no search to tell that the caller is inside no body. The
  /// caller must not be inlined: see `BodyTable`.
  [[gnu::always_inline]] static BodyTable* plainly_outside() {
    BodyTable& table = BodyTable::own();
    return table.is_plainly_outside(as_address(__builtin_frame_address(0))) ? &table : nullptr;
  }

  /// Null outside any body. Throws `misuse` if it cannot be told.
  static const RunningBody* innermost();

  /// The same, but quicker for a caller that is probably in a body of `accessor`'s.
  static const RunningBody* innermost(const ObjectAccessor& accessor);

 private:
  static bool may_be_in_a_body();
  void enter(const void* frame_address, const void* return_address, const Engine* engine = nullptr,
             const View* view = nullptr, Transaction* transaction = nullptr,
             const RunningBody* outer = nullptr);

  void fill_record(const void* return_address, const RunningBody& body) {
    record_->return_address.store(as_address(return_address), std::memory_order_relaxed);
    record_->back_pointer.store(&record_, std::memory_order_relaxed);
    record_->body = body;
  }

  BodyRecord* record_ = nullptr;
};

}  // namespace shmtx::detail
