#pragma once

#include "support/property.hpp"
#include "support/region_test.hpp"

namespace shmtx::test {

/// Runs random changes on a container and on its model, through commits, aborts, children that are
/// rolled back, and reopening. Then destroys it, which must leave no object behind.
///
/// `change(tx, container, model)` makes one change to both, and `agree(view, container, model)`
/// compares.
template <class Container, class Model, class Change, class Agree>
void run_container_trial(const std::function<Region()>& open, Change change, Agree agree) {
  std::optional<Region> region = open();
  const Container container =
      region->atomically([](Transaction& tx) { return Container::create(tx); });
  Model model;
  const auto attempt = [](const std::function<void()>& work) {
    try {
      work();
    } catch (const Abort&) {
      // The model was not updated.
    }
  };
  const std::function<void(Transaction&, Model&, int)> body = [&](Transaction& tx, Model& kept,
                                                                  int depth) {
    Model mine = kept;
    for (int changes = *between(0, 12); changes > 0; --changes) {
      if (depth < 2 && *between(0, 8) == 7) {
        attempt([&] { tx.nested([&](Transaction& child) { body(child, mine, depth + 1); }); });
      } else {
        change(tx, container, mine);
      }
    }
    agree(tx, container, mine);
    if (*between(0, 4) == 3) throw Abort{};
    kept = std::move(mine);
  };

  for (int transactions = *between(1, 10); transactions > 0; --transactions) {
    attempt([&] { region->atomically(deferred, [&](Transaction& tx) { body(tx, model, 0); }); });
    if (*between(0, 10) == 9) {
      region.reset();
      region = open();
    }
    region->read([&](const View& view) { agree(view, container, model); });
  }
  region->atomically([&](Transaction& tx) { container.destroy(tx); });
  RC_ASSERT(region->stats().objects == 0U);
  RC_ASSERT(audit(*region).empty());
}

}  // namespace shmtx::test
