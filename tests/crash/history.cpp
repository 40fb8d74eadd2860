#include "crash/history.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <vector>

namespace shmtx::crash {
namespace {

class Graph {
 public:
  explicit Graph(std::size_t nodes) : successors_(nodes), predecessors_(nodes) {}

  void order(std::size_t before, std::size_t after) {
    if (before == after) return;
    successors_[before].push_back(after);
    ++predecessors_[after];
  }

  /// Takes away nodes with nothing before them for as long as there are any. Gives one that is
  /// left.
  std::optional<std::size_t> node_behind_a_cycle() {
    std::vector<std::size_t> ready;
    for (std::size_t node = 0; node < predecessors_.size(); ++node) {
      if (predecessors_[node] == 0) ready.push_back(node);
    }
    for (std::size_t i = 0; i < ready.size(); ++i) {
      for (const std::size_t node : successors_[ready[i]]) {
        if (--predecessors_[node] == 0) ready.push_back(node);
      }
    }
    const auto left =
        std::ranges::find_if(predecessors_, [](std::size_t count) { return count > 0; });
    if (left == predecessors_.end()) return std::nullopt;
    return left - predecessors_.begin();
  }

 private:
  std::vector<std::vector<std::size_t>> successors_;
  std::vector<std::size_t> predecessors_;
};

std::span<const RecordedRun::Use> uses_of(const RecordedRun& run) {
  return std::span{run.uses}.first(run.use_count);
}

/// Each acknowledgement is a node, in a chain by time, that leads to the runs that began after it.
void order_by_real_time(std::span<const RecordedRun> history, Graph& graph) {
  std::vector<std::pair<std::int64_t, std::size_t>> ends;
  ends.reserve(history.size());
  for (std::size_t i = 0; i < history.size(); ++i)
    ends.emplace_back(history[i].acknowledged, i + 1);
  std::ranges::sort(ends);
  const std::size_t first_moment = history.size() + 1;
  for (std::size_t i = 0; i < ends.size(); ++i) {
    graph.order(ends[i].second, first_moment + i);
    if (i > 0) graph.order(first_moment + i - 1, first_moment + i);
    const auto later = std::ranges::lower_bound(ends, std::pair{history[i].began, std::size_t{0}});
    const auto passed = static_cast<std::size_t>(later - ends.begin());
    if (passed > 0) graph.order(first_moment + passed - 1, i + 1);
  }
}

}  // namespace

std::optional<std::string> find_anomaly(std::span<const RecordedRun> history,
                                        std::span<const std::uint32_t> last_writers) {
  // For each key and committed version, the run that replaced it; 0 for the last.
  std::map<std::pair<std::uint32_t, std::uint32_t>, std::uint32_t> replaced_by;
  std::vector<bool> committed(history.size() + 1);
  for (std::uint32_t key = 0; key < last_writers.size(); ++key) {
    for (std::uint32_t successor = 0, writer = last_writers[key];;) {
      if (writer > history.size() ||
          !replaced_by.emplace(std::pair{key, writer}, successor).second) {
        return fmt::format("key {} has a version that no run wrote, or has one twice", key);
      }
      if (writer == 0) break;
      const auto uses = uses_of(history[writer - 1]);
      const auto use = std::ranges::find(uses, key, &RecordedRun::Use::key);
      if (use == uses.end() || !use->wrote)
        return fmt::format("run {} never wrote key {}", writer, key);
      committed[writer] = true;
      successor = std::exchange(writer, use->saw);
    }
  }

  Graph graph{2 * history.size() + 1};
  for (std::uint32_t run = 1; run <= history.size(); ++run) {
    const bool took_effect = committed[run] || history[run - 1].acknowledged != RecordedRun::never;
    for (const auto& [key, saw, wrote] : uses_of(history[run - 1])) {
      if (wrote && took_effect && !replaced_by.contains({key, run})) {
        return fmt::format("run {} committed, and its write to key {} was lost", run, key);
      }
      const auto version = replaced_by.find({key, saw});
      if (version == replaced_by.end()) {
        return fmt::format("run {} read key {} from run {}, which never committed", run, key, saw);
      }
      graph.order(saw, run);
      if (version->second != 0) graph.order(run, version->second);
    }
  }
  order_by_real_time(history, graph);
  if (const auto node = graph.node_behind_a_cycle()) {
    return fmt::format("no serial order fits: there is a cycle at or before run {}", *node);
  }
  return std::nullopt;
}

}  // namespace shmtx::crash
