#include "coordinator/client/outcome_memory.hpp"

#include <shmtx/limits.hpp>
#include <shmtx/map.hpp>
#include <shmtx/queue.hpp>

#include "base/codec.hpp"
#include "base/fail.hpp"
#include "coordinator/client/system_roots.hpp"
#include "coordinator/protocol/outcome_page.hpp"

namespace shmtx::detail::two_phase {
namespace {

constexpr std::chrono::seconds region_retention = std::chrono::hours{1};
static_assert(region_retention > limits::global_timeout, "no live transaction is forgotten");

struct RememberedPage {
  std::int64_t written_at_s;
  Sequence highest;
  OutcomePage outcomes;
};
static_assert(sizeof(RememberedPage) == 272);

struct OutcomeMemory {
  Map<std::string, Ref<RememberedPage>> pages;  ///< By the id that the page starts with.
  Queue<TransactionId> rota;                    ///< Those ids, in the order of their next review.
  Map<std::uint64_t, Sequence> horizons;  ///< By log. Below it, an outcome may have been dropped.
};

TransactionId page_start(TransactionId id) {
  return {id.log, id.sequence - id.sequence % OutcomePage::capacity};
}

// Drops pages that are past their retention. It is called for each new page and looks at two old
// ones, so stale pages go faster than new ones come.
void drop_stale_pages(Transaction& tx, const OutcomeMemory& memory, std::int64_t now_s) {
  for (int turn = 0; turn < 2; ++turn) {
    const std::optional<TransactionId> start = memory.rota.try_pop(tx);
    if (!start) return;
    const Ref<RememberedPage> ref = memory.pages.get(tx, encode(*start)).value();
    const RememberedPage& page = tx.read(ref);
    if (page.written_at_s > now_s - region_retention.count()) {
      memory.rota.push(tx, *start);
      continue;
    }
    const Sequence horizon = memory.horizons.get(tx, raw(start->log)).value_or(0);
    memory.horizons.put(tx, raw(start->log), std::max(horizon, page.highest + 1));
    memory.pages.erase(tx, encode(*start));
    tx.destroy(ref);
  }
}

}  // namespace

std::optional<Decision> recall_outcome(const View& view, TransactionId id) {
  const auto* memory = find_at_root<OutcomeMemory>(view, SystemRoot::outcomes);
  if (memory == nullptr) return std::nullopt;
  const auto page = memory->pages.get(view, encode(page_start(id)));
  return page ? view.read(*page).outcomes.get(id.sequence) : std::nullopt;
}

Outcome claim_outcome(Transaction& tx, TransactionId id, Decision decision,
                      std::chrono::system_clock::time_point now) {
  const auto memory = take_at_root<OutcomeMemory>(tx, SystemRoot::outcomes, [&] {
    return OutcomeMemory{decltype(OutcomeMemory::pages)::create(tx),
                         decltype(OutcomeMemory::rota)::create(tx),
                         decltype(OutcomeMemory::horizons)::create(tx)};
  });
  const std::string key = encode(page_start(id));
  std::optional<Ref<RememberedPage>> ref = memory.pages.get(tx, key);
  const auto known = ref ? tx.read(*ref).outcomes.get(id.sequence) : std::nullopt;
  if (!known) {
    if (id.sequence < memory.horizons.get(tx, raw(id.log)).value_or(0)) return Outcome::forgotten;
    const auto now_s = std::chrono::floor<std::chrono::seconds>(now).time_since_epoch().count();
    if (!ref) {
      drop_stale_pages(tx, memory, now_s);
      ref = tx.create<RememberedPage>();
      memory.pages.put(tx, key, *ref);
      memory.rota.push(tx, page_start(id));
    }
    RememberedPage& page = tx.write(*ref);
    page.written_at_s = now_s;
    page.highest = std::max(page.highest, id.sequence);
    page.outcomes.set(id.sequence, decision);
  }
  return known.value_or(decision) == Decision::commit ? Outcome::committed : Outcome::aborted;
}

void commit_claim(Transaction& tx, TransactionId id) {
  if (claim_outcome(tx, id, Decision::commit) == Outcome::committed) return;
  fail(Errc::aborted, "it was given up for lost before it could commit");
}

}  // namespace shmtx::detail::two_phase
