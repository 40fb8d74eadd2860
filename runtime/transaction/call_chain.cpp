#include "runtime/transaction/call_chain.hpp"

#include <unwind.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cstring>
#include <exception>

#if defined(__x86_64__) && defined(__GLIBC__)
#include <ucontext.h>
#endif

namespace shmtx::detail {
namespace {

/// Where the function of a `makecontext` fiber returns to. The unwinder must not go on from there,
/// since it would use the tables of whichever function happens to lie before it.
std::uintptr_t find_ucontext_exit() {
#if defined(__x86_64__) && defined(__GLIBC__)
  std::array<std::uintptr_t, 64> stack{};
  ucontext_t context{};
  context.uc_stack.ss_sp = stack.data();
  context.uc_stack.ss_size = sizeof stack;
  ::makecontext(&context, [] {}, 0);
  return *reinterpret_cast<const std::uintptr_t*>(context.uc_mcontext.gregs[REG_RSP]);
#else
  return 0;
#endif
}

/// A true return address follows a call instruction. The one that a fiber library puts at the
/// bottom of a new stack does not. In doubt, this says yes.
__attribute__((no_sanitize("address", "thread"))) bool follows_a_call(std::uintptr_t address) {
  [[maybe_unused]] const auto* code = reinterpret_cast<const unsigned char*>(address);
#if defined(__x86_64__)
  for (const int length : {2, 3, 4, 6, 7}) {
    const bool indirect_call = code[-length] == 0xff && (code[1 - length] >> 3 & 7) == 2;
    if (indirect_call) return true;
  }
  return code[-5] == 0xe8;
#elif defined(__aarch64__)
  std::uint32_t instruction = 0;
  std::memcpy(&instruction, code - sizeof instruction, sizeof instruction);
  const bool bl = (instruction & 0xfc000000) == 0x94000000;
  const bool blr = (instruction & 0xfeff0000) == 0xd63f0000;
  return bl || blr;
#else
  return true;
#endif
}

struct ChainWalk {
  FunctionRef<bool(const StackFrame&)> visit;
  std::uintptr_t ucontext_exit;
  StackFrame frame{};
  bool finished = false;
  std::exception_ptr failure{};
};

// For each function the unwinder gives its stack pointer and where it will go on. Those are the top
// and the return address of the frame before it.
_Unwind_Reason_Code step_up_chain(_Unwind_Context* context, void* argument) noexcept {
  ChainWalk& walk = *static_cast<ChainWalk*>(argument);
  walk.frame = {walk.frame.high, _Unwind_GetCFA(context), _Unwind_GetIP(context)};
  try {
    walk.finished = (walk.frame.low != 0 && !walk.visit(walk.frame)) ||
                    walk.frame.return_address == 0 ||
                    walk.frame.return_address == walk.ucontext_exit;
  } catch (...) {
    walk.failure = std::current_exception();
    walk.finished = true;
  }
  return walk.finished ? _URC_NORMAL_STOP : _URC_NO_REASON;
}

__attribute__((no_sanitize("address", "thread"))) std::uintptr_t load_from_stack(
    const std::uintptr_t* place) {
  return *place;
}

}  // namespace

WalkEnd walk_call_chain(FunctionRef<bool(const StackFrame&)> visit) {
  // Not a guarded static, which a fork could leave locked.
  static constinit std::atomic<std::uintptr_t> ucontext_exit = 0;
  if (ucontext_exit.load(std::memory_order_relaxed) == 0) ucontext_exit = find_ucontext_exit();

  ChainWalk walk{visit, ucontext_exit.load(std::memory_order_relaxed)};
  _Unwind_Backtrace(step_up_chain, &walk);
  if (walk.failure) std::rethrow_exception(walk.failure);
  const std::uintptr_t last = walk.frame.return_address;
  return {!walk.finished && (last == 0 || follows_a_call(last)), walk.frame.high};
}

void KnownChain::restart(std::uintptr_t start) {
  start_ = start;
  links_.clear();
}

void KnownChain::add(const StackFrame& frame) {
  constexpr std::size_t most_links = 128;
  if (start_ == 0 || (links_.empty() && frame.high <= start_)) return;
  // Where a processor keeps return addresses elsewhere in the frame, every search is a walk.
  const std::uintptr_t* place = reinterpret_cast<const std::uintptr_t*>(frame.high) - 1;
  if (frame.high <= frame.low || links_.size() == most_links ||
      load_from_stack(place) != frame.return_address) {
    start_ = 0;
  } else {
    links_.push_back({place, frame.return_address});
  }
}

bool KnownChain::is_on_the_stack() const {
  return std::ranges::all_of(
      links_, [](const Link& link) { return load_from_stack(link.place) == link.return_address; });
}

}  // namespace shmtx::detail
