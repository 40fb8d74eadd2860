// The coordinator, the initiator and a participant are each killed at each step of a global commit:
// as any of their threads enters a call that reads the socket or has an effect outside the process.
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include <csignal>

#include "coordinator/server/server.hpp"
#include "crash/actors.hpp"
#include "crash/death.hpp"
#include "support/endpoints.hpp"

namespace shmtx::crash {
namespace {

using test::await;
using test::long_enough;
using test::Process;

enum class Role : std::uint8_t { coordinator, initiator, participant };
constexpr std::size_t role_count = 3;

/// What the processes of one transaction tell each other.
struct Board {
  std::array<char, 128> token;
  std::atomic<bool> armed;
  std::atomic<bool> listening;
  std::atomic<bool> token_posted;
  std::atomic<bool> participant_ran;
  std::atomic<bool> told_committed;
  std::atomic<bool> told_aborted;
  std::atomic<bool> victim_dead;
  std::atomic<bool> over;
};

bool is_protocol_step(pid_t thread) {
  __ptrace_syscall_info call{};
  ::ptrace(PTRACE_GET_SYSCALL_INFO, thread, sizeof(call), &call);
  constexpr std::array steps{SYS_sendto, SYS_recvfrom,  SYS_io_uring_enter, SYS_pwritev2,
                             SYS_fsync,  SYS_fdatasync, SYS_listen};
  return call.op == PTRACE_SYSCALL_INFO_ENTRY && std::ranges::count(steps, call.entry.nr) > 0;
}

/// Runs `victim` as this process's only child, and lets it take `steps` once the board is armed.
void kill_at_step(Board& board, std::size_t steps, const std::function<void()>& victim) {
  const Process process{[&] {
    start_counting_system_calls();
    victim();
  }};
  constexpr int system_call_stop = SIGTRAP | 0x80;
  bool killed = false;
  for (;;) {
    int status = 0;
    const pid_t thread = ::waitpid(-1, &status, __WALL);
    if (thread == process.id() && !WIFSTOPPED(status)) {
      require(killed || status == 0, "a process that is not killed succeeds");
      board.victim_dead = killed;
      ::_exit(0);  // `process` has been collected.
    }
    if (thread < 0 || !WIFSTOPPED(status)) continue;
    const int signal = WSTOPSIG(status);
    if (signal == SIGSTOP) {
      ::ptrace(PTRACE_SETOPTIONS, thread, nullptr,
               PTRACE_O_TRACESYSGOOD | PTRACE_O_TRACECLONE | PTRACE_O_EXITKILL);
    }
    if (signal == system_call_stop && board.armed && is_protocol_step(thread) && steps-- == 0) {
      killed = true;
      process.signal(SIGKILL);
    }
    const bool ours = signal == system_call_stop || signal == SIGSTOP || signal == SIGTRAP;
    ::ptrace(PTRACE_SYSCALL, thread, nullptr, ours ? 0 : signal);
  }
}

class GlobalDeath {
 public:
  explicit GlobalDeath(const Round& round)
      : round_(round),
        victim_(static_cast<Role>(round.variant % role_count)),
        one_phase_(round.variant / role_count % 2 == 1) {}

  /// Runs one transaction. False if the victim was through with it in fewer steps.
  bool survive(std::size_t steps) {
    const test::Shared<Board> board;
    board_ = &*board;
    const auto start = [&](Role role, void (GlobalDeath::*play)() const) {
      const auto body = [&] { (this->*play)(); };
      return Process{[&] { role == victim_ ? kill_at_step(*board, steps, body) : body(); }};
    };
    const Process coordinator = start(Role::coordinator, &GlobalDeath::coordinate);
    await([&] { return board->listening || board->victim_dead; });
    const Process standby{[&] { serve({}); }};
    Process participant = start(Role::participant, &GlobalDeath::participate);
    Process initiator = start(Role::initiator, &GlobalDeath::initiate);
    require(initiator.wait() == 0, "the initiator is told nothing false");
    require(Process{[&] { verify(); }}.wait() == 0, "all parties agree");
    board->armed = false;
    board->over = true;
    require(participant.wait() == 0, "the participant carries on");
    return board->victim_dead;
  }

 private:
  Region open(const std::string& name) const {
    return Region::open(scratch_ / name, round_.options(scratch_));
  }

  Coordinator connect() const { return Coordinator::connect(directory_, {long_enough}); }

  static std::int64_t& count(Transaction& tx) { return tx.write(tx.root<std::int64_t>("count")); }
  static void increment(Transaction& tx) { ++count(tx); }

  static std::int64_t shown(const Region& region) {
    return region.read([](const View& view) {
      const auto ref = view.find<std::int64_t>("count");
      return ref ? view.read(*ref) : 0;
    });
  }

  void arm(Role role) const {
    if (role == victim_) board_->armed = true;
  }

  void serve(const std::function<void()>& when_listening) const {
    const auto report = [&](const std::string& line) {
      if (when_listening && line.starts_with("listening")) when_listening();
    };
    two_phase::serve_coordinator(
        {.directory = directory_, .report = report, .log_room_bytes = 16384});
  }

  void coordinate() const {
    arm(Role::coordinator);
    serve([&] { board_->listening = true; });
  }

  void participate() const {
    const Region stock = open("stock");
    const Coordinator coordinator = connect();
    await([&] { return board_->token_posted || board_->over; });
    arm(Role::participant);
    try {
      if (board_->token_posted) coordinator.join(board_->token.data()).run(stock, increment);
    } catch (const Error& error) {
      require(error.code() == Errc::aborted, std::string{"a run only aborts: "} + error.what());
    }
    board_->participant_ran = true;
    await([&] { return board_->over.load(); });
  }

  void initiate() const {
    const Region orders = open("orders");
    const Region stock = open("stock");
    const Coordinator coordinator = connect();
    arm(Role::initiator);
    GlobalTransaction global = coordinator.begin({long_enough});
    global.token().copy(board_->token.data(), board_->token.size() - 1);
    board_->token_posted = true;
    try {
      if (!one_phase_) global.run(orders, increment);
      await([&] {
        return board_->participant_ran || (victim_ == Role::participant && board_->victim_dead);
      });
      if (!board_->participant_ran) global.abort();
      global.commit();
      board_->told_committed = true;
    } catch (const Error& error) {
      require(error.code() == Errc::aborted, std::string{"a commit only aborts: "} + error.what());
      board_->told_aborted = true;
    }
    board_->armed = board_->armed && victim_ != Role::initiator;
    const std::int64_t expected = *committed_ + (board_->told_committed ? 1 : 0);
    require(shown(stock) == expected && shown(orders) == (one_phase_ ? 0 : expected),
            "every open region shows the result when commit returns");
  }

  void verify() const {
    const Coordinator coordinator = connect();
    Outcome outcome = board_->token_posted ? Outcome::pending : Outcome::aborted;
    await([&] {
      if (outcome == Outcome::pending) outcome = coordinator.outcome(board_->token.data());
      return outcome != Outcome::pending;
    });
    require(outcome != Outcome::forgotten, "the outcome is known");
    require(!(outcome == Outcome::committed ? board_->told_aborted : board_->told_committed),
            "the outcome is what the initiator was told");
    if (outcome == Outcome::committed) ++*committed_;
    for (const std::string name : {"orders", "stock"}) {
      const Region region = open(name);
      const auto locked = region.atomically({.concurrency = Concurrency::locking}, count_value);
      require(locked == (one_phase_ && name == "orders" ? 0 : *committed_),
              name + " has exactly the committed transactions");
      await([&] { return detail::prepared_branches(region).empty(); });
      require_sound(region);
    }
  }

  static std::int64_t count_value(Transaction& tx) { return count(tx); }

  const Round& round_;
  Role victim_;
  bool one_phase_;
  test::Scratch scratch_{test::Scratch::Medium::memory};
  std::filesystem::path directory_ = scratch_ / "coordinator";
  test::Shared<std::int64_t> committed_;
  Board* board_ = nullptr;
};

void global_deaths(Round& round) {
  GlobalDeath scenario{round};
  // Quick rounds share the steps out among the strategies.
  const std::size_t stride = round.quick ? 4 : 1;
  std::size_t steps = static_cast<std::size_t>(round.strategy) % stride;
  for (; scenario.survive(steps); steps += stride) round.count(Fault::death_at_system_call);
  require(steps > 3, "the victim has steps to die at");
}

const RegisterScenario global_death_scenario{{"global-death", global_deaths, 2 * role_count, 6}};

}  // namespace
}  // namespace shmtx::crash
