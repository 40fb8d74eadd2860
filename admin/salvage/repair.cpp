#include "admin/salvage/repair.hpp"

#include <algorithm>
#include <map>
#include <ranges>

namespace shmtx::detail {
namespace {

void report_runs(Survivors& objects, Survivor::State state) {
  const std::deque<Survivor>& all = objects.all();
  const auto is_lost = [&](std::uint64_t i) {
    return i < all.size() && all[i].state == state && !all[i].claimed;
  };
  for (std::uint64_t first = 0; first < all.size(); ++first) {
    if (!is_lost(first)) continue;
    std::uint64_t last = first;
    std::uint64_t count = 1;
    // Entries that have nothing to report do not end a run, unless they hold a whole object.
    for (std::uint64_t i = first + 1; i < all.size() && !(all[i].is_whole() && !all[i].claimed);
         ++i) {
      if (!is_lost(i)) continue;
      last = i;
      ++count;
    }
    const std::string range = first == last ? fmt::format("index {}", first)
                                            : fmt::format("indexes {} to {}", first, last);
    Loss loss{.kind = Loss::Kind::objects, .from = first, .to = last};
    if (state == Survivor::State::unknown) {
      loss.what =
          fmt::format("up to {} of unknown type and name, at {}", counted(count, "object"), range);
    } else {
      loss.what = fmt::format("{} with no known name, at {}", counted(count, "object"), range);
      loss.count = count;
    }
    objects.losses.push_back(std::move(loss));
    first = last;
  }
}

}  // namespace

void repair(Survivors& objects) {
  repair_headers(objects);
  ContainerTypes types{objects};
  repair_system_roots(objects);
  repair_maps(objects, types);
  repair_queues(objects, types);
  repair_vectors(objects, types);
  repair_descriptions(objects);
  const std::unordered_map<ObjectId, std::string> names = repair_names(objects);
  repair_branches(objects);

  for (Survivor& object : objects.all()) {
    if (object.is_orphan()) Survivors::drop(object);
  }
  report_runs(objects, Survivor::State::damaged);
  report_runs(objects, Survivor::State::unknown);

  // Those with names come first, since they are what a reader looks for.
  std::multimap<std::pair<bool, std::string>, Loss> sorted;
  for (Loss& loss : objects.losses) {
    if (const auto name = names.find(loss.object); name != names.end()) loss.name = name->second;
    std::pair key{!loss.name, loss.name.value_or("")};
    sorted.emplace(std::move(key), std::move(loss));
  }
  std::ranges::move(sorted | std::views::values, objects.losses.begin());
}

}  // namespace shmtx::detail
