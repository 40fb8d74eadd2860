// Which calls have led to the present one. Unlike the thread, that says which fiber is running.
#pragma once

#include <cstdint>
#include <vector>

#include <shmtx/detail/function_ref.hpp>

namespace shmtx::detail {

/// One function's part of the stack.
struct StackFrame {
  std::uintptr_t low;
  std::uintptr_t high;
  std::uintptr_t return_address;
};

struct WalkEnd {
  /// The walk was cut short by code that has no unwind tables, so there may be more callers.
  bool blind;
  std::uintptr_t address;  ///< How far up the stack it got.
};

/// Calls `visit` with the frames of the call chain, innermost first, until it returns false. It
/// uses the unwinder, and takes about a microsecond for every few frames.
WalkEnd walk_call_chain(FunctionRef<bool(const StackFrame&)> visit);

/// The return addresses of a walk and where they lay, to recognise the same chain without another.
///
/// A return address says which function is next and so, but for `alloca`, where that function's own
/// return address lies. Each one that matches thus proves that the next place to look belongs to
/// the present chain.
class KnownChain {
 public:
  /// `start` is an address in the innermost frame that counts.
  void restart(std::uintptr_t start);

  /// For each frame of the walk, in order.
  void add(const StackFrame& frame);

  /// Whether the call chain from `start` begins with these frames.
  bool matches(std::uintptr_t start) const { return start == start_ && is_on_the_stack(); }

 private:
  struct Link {
    const std::uintptr_t* place;
    std::uintptr_t return_address;
  };

  bool is_on_the_stack() const;

  std::uintptr_t start_ = 0;  ///< 0 if the chain cannot be recognised.
  std::vector<Link> links_;
};

}  // namespace shmtx::detail
