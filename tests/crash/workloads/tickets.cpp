// The smallest workload, to copy.
#include "crash/workload.hpp"

namespace shmtx::crash {
namespace {

class Tickets final : public Workload {
 public:
  void set_up(Transaction& tx) const override { tx.root<std::uint64_t>("sold"); }

  void step(Transaction& tx, Turn turn) const override {
    tx.write(tx.root<std::uint64_t>("sold")) += turn.random.below(5);
  }

  void check(const View& view, const Progress& progress) const override {
    std::uint64_t sold = 0;
    progress.replay([&](Turn turn) { sold += turn.random.below(5); });
    require(view.read(*view.find<std::uint64_t>("sold")) == sold, "every sale is counted once");
  }
};

const RegisterWorkload<Tickets> tickets_workload{"tickets"};

}  // namespace
}  // namespace shmtx::crash
