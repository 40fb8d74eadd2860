#include "crash/actors.hpp"

#include <csignal>

#include "base/atomic.hpp"
#include "support/inspect.hpp"

namespace shmtx::crash {
namespace {

std::string counter_name(std::size_t actor) { return "turns of actor " + std::to_string(actor); }

}  // namespace

void Actors::set_up(const Region& region) const {
  region.atomically([&](Transaction& tx) {
    if (tx.find<std::uint64_t>(counter_name(0))) return;
    for (std::size_t actor = 0; actor < actor_count; ++actor)
      tx.root<std::uint64_t>(counter_name(actor));
    round_.workload.set_up(tx);
  });
}

void Actors::step(const Region& region, std::size_t actor, Durability durability,
                  std::optional<std::chrono::milliseconds> timeout) const {
  auto& receipt = (*receipts_)[actor];
  Random random{round_.seed + receipt.attempted * actor_count + actor};
  TransactionOptions options = round_.workload.options(random);
  options.durability = durability;
  options.timeout = timeout;
  const std::uint64_t turns = region.atomically(options, [&](Transaction& tx) {
    std::uint64_t& count = tx.write(tx.root<std::uint64_t>(counter_name(actor)));
    require(count >= receipt.acknowledged, "an actor's acknowledged turns are there");
    round_.workload.step(tx, Progress{round_.seed, {}}.turn(actor, count));
    detail::raise_to(receipt.attempted, ++count);
    return count;
  });
  receipt.acknowledged = turns;
  if (durability == Durability::sync) receipt.durable = turns;
}

void Actors::flush(const Region& region) const {
  const Receipts before = receipts();
  region.flush();
  for (std::size_t actor = 0; actor < actor_count; ++actor) {
    detail::raise_to((*receipts_)[actor].durable, before[actor].acknowledged);
  }
}

Receipts Actors::receipts() const {
  Receipts copy{};
  for (std::size_t actor = 0; actor < actor_count; ++actor) {
    const auto& receipt = (*receipts_)[actor];
    copy[actor] = {receipt.durable, receipt.acknowledged, receipt.attempted};
  }
  return copy;
}

Progress Actors::verify(const Region& region, Lost lost, const Receipts& promised) const {
  round_.note_progress();
  require_sound(region);
  const Progress found = region.read([&](const View& view) {
    Progress progress{round_.seed, {}};
    if (!view.find<std::uint64_t>(counter_name(0))) return progress;
    for (std::size_t actor = 0; actor < actor_count; ++actor) {
      progress.turns[actor] = view.read(view.find<std::uint64_t>(counter_name(actor)).value());
    }
    round_.workload.check(view, progress);
    return progress;
  });
  for (std::size_t actor = 0; actor < actor_count; ++actor) {
    const auto& [durable, acknowledged, attempted] = promised[actor];
    const std::uint64_t least = lost == Lost::nothing ? acknowledged : durable;
    require(found.turns[actor] >= least && found.turns[actor] <= attempted,
            fmt::format("actor {} has {} to {} turns, not {}", actor, least, attempted,
                        found.turns[actor]));
  }
  return found;
}

void Actors::restart_from(const Progress& progress) const {
  round_.note_progress();
  for (std::size_t actor = 0; actor < actor_count; ++actor) {
    auto& receipt = (*receipts_)[actor];
    receipt.durable = receipt.acknowledged = receipt.attempted = progress.turns[actor];
  }
}

void require_sound(const Region& region) {
  const std::vector<std::string> problems = test::audit(region);
  if (!problems.empty()) require(false, "the memory is sound, but " + problems.front());
}

void run_and_die(const std::function<void()>& work) {
  test::Process process{[&] {
    work();
    test::kill_self();
  }};
  require(process.wait() == -SIGKILL, "a process runs until it is killed");
}

}  // namespace shmtx::crash
