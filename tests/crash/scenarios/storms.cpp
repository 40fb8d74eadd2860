// Real processes on a real disk, killed or stopped at random moments while others keep committing.
#include <csignal>
#include <thread>

#include "base/futex.hpp"
#include "crash/actors.hpp"
#include "runtime/transaction/handles.hpp"
#include "support/inspect.hpp"

namespace shmtx::crash {
namespace {

using namespace std::chrono_literals;

/// The last actor is the survivor. It is never harmed until the end, and so keeps the memory alive.
class Storm {
 public:
  static constexpr std::size_t survivor = actor_count - 1;

  Storm(Round& round, std::optional<std::chrono::milliseconds> timeout)
      : round_(round), actors_(round), timeout_(timeout) {
    actors_.set_up(open());
    start(survivor);
    test::await([&] { return board_->tokens[survivor] != detail::Token::none; });
    for (std::size_t actor = 0; actor < survivor; ++actor) start(actor);
  }

  std::size_t pick_victim() const {
    std::this_thread::sleep_for(round_.random.below(3000) * 1us);
    return round_.random.below(survivor);
  }

  test::Process& process(std::size_t actor) { return *processes_[actor]; }
  detail::Token token(std::size_t actor) const { return board_->tokens[actor]; }

  /// Under this policy each ordinary deadlock is a wait of some milliseconds, kill or no kill.
  bool breaks_deadlocks_by_timeout() const {
    return round_.options(scratch_).deadlock_policy == DeadlockPolicy::timeout;
  }

  void kill(std::size_t actor) {
    require(process(actor).kill() == -SIGKILL, "an actor runs until it is killed");
  }

  void start(std::size_t actor) {
    processes_[actor].emplace([this, actor] { actor == survivor ? survive() : act(actor); });
  }

  /// Until a `sync` commit that the survivor began after this call has returned. Gives when it did.
  std::int64_t await_survivor() {
    board_->answered_ns = 0;
    ++board_->asked;
    test::await([&] { return board_->answered_ns != 0 || process(survivor).try_wait(); });
    require(board_->answered_ns != 0, "the survivor survives");
    return board_->answered_ns;
  }

  std::unique_ptr<detail::Mapping> look_at_memory() const {
    const detail::LockFile lock_file{scratch_ / "region", {}, detail::IfMissing::fail};
    return detail::Mapping::join(lock_file.recorded().value());
  }

  /// Checks the memory that the storm leaves, and then what the files give without it.
  void finish() {
    board_->ending = true;
    test::await([&] { return board_->survivor_idle || process(survivor).try_wait(); });
    for (std::size_t actor = 0; actor < survivor; ++actor) kill(actor);
    board_->others_dead = true;
    require(process(survivor).wait() == -SIGKILL, "the survivor finds everything in order");
    actors_.verify(open(), Lost::memory);
  }

 private:
  struct Board {
    std::array<std::atomic<detail::Token>, actor_count> tokens;
    std::atomic<std::uint64_t> asked;
    std::atomic<std::int64_t> answered_ns;
    std::atomic<bool> ending;
    std::atomic<bool> survivor_idle;
    std::atomic<bool> others_dead;
  };

  Region open() const {
    detail::Environment environment = cramped(true);
    environment.tuning.log_limit_bytes = 256 << 10;
    return detail::open_region(scratch_ / "region", round_.options(scratch_), environment);
  }

  Region attach(std::size_t actor) const {
    Region region = open();
    board_->tokens[actor] = detail::Handles::engine(region).memory().token();
    return region;
  }

  void step(const Region& region, std::size_t actor, Durability durability) const {
    try {
      actors_.step(region, actor, durability, timeout_);
    } catch (const Error& error) {
      if (!timeout_ || (error.code() != Errc::timeout && error.code() != Errc::outcome_unknown))
        throw;
    }
  }

  void act(std::size_t actor) const {
    Random random{round_.random.next()};
    for (;;) {
      const Region region = attach(actor);
      for (std::size_t turns = random.below(300); turns > 0; --turns) {
        step(region, actor, random.one_in(3) ? Durability::sync : Durability::deferred);
        if (random.one_in(50)) actors_.flush(region);
      }
    }
  }

  void survive() const {
    const Region region = attach(survivor);
    for (std::uint64_t answered = 0; !board_->ending;) {
      const std::uint64_t asked = board_->asked;
      step(region, survivor, Durability::sync);
      if (std::exchange(answered, asked) != asked) board_->answered_ns = detail::now_ns();
    }
    board_->survivor_idle = true;
    test::await([&] { return board_->others_dead.load(); });
    test::await([&] { return test::open_transactions(region) == 0; });
    actors_.verify(region, Lost::nothing);
    test::kill_self();
  }

  Round& round_;
  test::Scratch scratch_;
  Actors actors_;
  std::optional<std::chrono::milliseconds> timeout_;
  test::Shared<Board> board_;
  std::array<std::optional<test::Process>, actor_count> processes_;
};

void kill_storm(Round& round) {
  Storm storm{round, std::nullopt};
  for (int kills = round.quick ? 8 : 100; kills > 0; --kills) {
    const std::size_t victim = storm.pick_victim();
    const std::int64_t killed_ns = detail::now_ns();
    round.count(Fault::kill);
    storm.kill(victim);
    storm.start(victim);
    const std::chrono::nanoseconds delay{storm.await_survivor() - killed_ns};
    if (!storm.breaks_deadlocks_by_timeout()) round.record_resume(delay);
  }
  storm.finish();
}

void stop_storm(Round& round) {
  Storm storm{round, 10ms};
  const std::unique_ptr<detail::Mapping> memory = storm.look_at_memory();
  for (int stops = round.quick ? 4 : 15; stops > 0; --stops) {
    const std::size_t victim = storm.pick_victim();
    round.count(Fault::stop);
    require(storm.process(victim).stop(), "an actor runs until it is stopped");
    const auto held = [&, token = storm.token(victim)] {
      const detail::Header& header = memory->header();
      const auto slots =
          std::ranges::count_if(header.slots, [&](auto& slot) { return slot.owner == token; });
      return token == detail::Token::none
                 ? std::array<std::ptrdiff_t, 3>{}
                 : std::array<std::ptrdiff_t, 3>{
                       latch_holder(header) == token,
                       detail::token_of(header.group_commit.flusher) == token, slots};
    };
    const auto before = held();
    // It commits or it times out, but it does not hang.
    for (int i = 0; i < 3; ++i) storm.await_survivor();
    require(held() == before, "nobody takes the latch, the flush or a slot from a stopped process");
    storm.process(victim).resume();
  }
  storm.finish();
}

const RegisterScenario kill_storm_scenario{{"kill-storm", kill_storm, 0, 8, true}};
const RegisterScenario stop_storm_scenario{{"stop-storm", stop_storm, 0, 4}};

}  // namespace
}  // namespace shmtx::crash
