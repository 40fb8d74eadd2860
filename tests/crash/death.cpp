#include "crash/death.hpp"

#include <sys/mman.h>
#include <sys/ptrace.h>
#include <sys/wait.h>
#include <ucontext.h>
#include <unistd.h>

#include <csignal>

#include "support/process.hpp"

extern "C" const char etext;

namespace shmtx::crash {

#if defined(__x86_64__)
namespace {

// The memory is read-only. A store faults; the handler opens the page and sets the single-step
// flag; the store is made; the trap that follows closes the page again.
struct StoreTrap {
  std::byte* base;
  std::size_t size;
  std::size_t stores_left;
  std::size_t library_stores;
  std::array<void*, 4> opened;
  std::size_t opened_count;
} store_trap;

constexpr greg_t single_step_flag = 0x100;

/// `rep movsb` and `rep stosb` would trap after every byte, so they are done here in one go.
bool finish_string_instruction(greg_t* registers) {
  const auto* code = reinterpret_cast<const unsigned char*>(registers[REG_RIP]);
  if (code[0] != 0xf3 || (code[1] != 0xa4 && code[1] != 0xaa)) return false;
  auto* target = reinterpret_cast<volatile char*>(registers[REG_RDI]);
  const auto* source = reinterpret_cast<const char*>(registers[REG_RSI]);
  ::mprotect(store_trap.base, store_trap.size, PROT_READ | PROT_WRITE);
  for (greg_t i = 0; i < registers[REG_RCX]; ++i) {
    target[i] = code[1] == 0xa4 ? source[i] : static_cast<char>(registers[REG_RAX]);
  }
  ::mprotect(store_trap.base, store_trap.size, PROT_READ);
  if (code[1] == 0xa4) registers[REG_RSI] += registers[REG_RCX];
  registers[REG_RDI] += std::exchange(registers[REG_RCX], 0);
  return true;
}

void before_store(int /*signal*/, siginfo_t* fault, void* context) {
  auto* address = static_cast<std::byte*>(fault->si_addr);
  if (address < store_trap.base || address >= store_trap.base + store_trap.size) {
    std::signal(SIGSEGV, SIG_DFL);
    return;
  }
  greg_t* registers = static_cast<ucontext_t*>(context)->uc_mcontext.gregs;
  // Of the many stores of one `memcpy` in the C library, every 32nd is a place to die.
  const bool in_library = reinterpret_cast<const char*>(registers[REG_RIP]) > &etext;
  store_trap.library_stores = in_library ? store_trap.library_stores + 1 : 0;
  if (store_trap.library_stores % 32 <= 1 && store_trap.stores_left-- == 0) test::kill_self();

  if (finish_string_instruction(registers)) return;
  void* page = address - reinterpret_cast<std::uintptr_t>(address) % detail::page_bytes;
  ::mprotect(store_trap.opened[store_trap.opened_count++] = page, 1, PROT_READ | PROT_WRITE);
  registers[REG_EFL] |= single_step_flag;
}

void after_store(int /*signal*/, siginfo_t* /*trap*/, void* context) {
  while (store_trap.opened_count > 0)
    ::mprotect(store_trap.opened[--store_trap.opened_count], 1, PROT_READ);
  static_cast<ucontext_t*>(context)->uc_mcontext.gregs[REG_EFL] &= ~single_step_flag;
}

void handle_signal(int signal, void (*handler)(int, siginfo_t*, void*)) {
  struct sigaction action{};
  action.sa_sigaction = handler;
  action.sa_flags = SA_SIGINFO;
  ::sigaction(signal, &action, nullptr);
}

}  // namespace

void die_after_stores(const detail::Mapping& mapping, std::size_t count) {
  using detail::Area;
  std::byte* base = mapping.base(Area::control);
  const std::byte* end = mapping.base(Area::heap) + mapping.reserved_bytes(Area::heap);
  store_trap = {.base = base, .size = static_cast<std::size_t>(end - base), .stores_left = count};
  handle_signal(SIGSEGV, before_store);
  handle_signal(SIGTRAP, after_store);
  test::require(::mprotect(base, store_trap.size, PROT_READ) == 0, "the memory can be protected");
}
#else
void die_after_stores(const detail::Mapping& /*mapping*/, std::size_t /*count*/) {
  test::require(false, "stores can be trapped on this processor");
}
#endif

void start_counting_system_calls() {
  test::require(::ptrace(PTRACE_TRACEME, 0, nullptr, nullptr) == 0, "ptrace is allowed");
  std::raise(SIGSTOP);
}

bool die_after_system_calls(std::size_t count, const std::function<void()>& victim) {
  test::Process process{victim};
  const pid_t id = process.id();
  // Leaves an exit for `Process` to collect.
  const auto next_stop = [id]() -> std::optional<int> {
    siginfo_t event{};
    ::waitid(P_PID, static_cast<id_t>(id), &event, WEXITED | WSTOPPED | WNOWAIT);
    if (event.si_code != CLD_TRAPPED) return std::nullopt;
    return event.si_status;
  };

  constexpr int system_call_stop = SIGTRAP | 0x80;
  bool entering = false;
  for (std::optional<int> stop = next_stop(); stop; stop = next_stop()) {
    if (*stop == SIGSTOP)
      ::ptrace(PTRACE_SETOPTIONS, id, nullptr, PTRACE_O_TRACESYSGOOD | PTRACE_O_EXITKILL);
    if (*stop == system_call_stop) entering = !entering;
    if (*stop == system_call_stop && entering && count-- == 0) {
      process.kill();
      return true;
    }
    ::ptrace(PTRACE_SYSCALL, id, nullptr,
             *stop == system_call_stop || *stop == SIGSTOP ? 0 : *stop);
  }
  test::require(process.wait() == 0, "a process that is not killed succeeds");
  return false;
}

}  // namespace shmtx::crash
