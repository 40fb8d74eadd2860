// Lost links cut a queue into runs. Its front end leads to the first and its back end to the last.
// Nothing tells the order of the runs between those, so at most one of them can be kept.
#include <algorithm>
#include <unordered_set>

#include "admin/salvage/repair.hpp"
#include "runtime/transaction/queue_layout.hpp"

namespace shmtx::detail {
namespace {

/// Whole links that follow each other.
struct LinkRun {
  std::vector<ObjectId> links;
  std::vector<ObjectId> values;
  bool is_last = false;  ///< Whether it ends in the empty link.
};

struct DamagedQueue {
  Survivor* header;
  std::optional<QueueEnd> front;
  std::optional<QueueEnd> back;
  LinkRun head{};
  LinkRun middle{};
  LinkRun tail{};
};

class QueueRepair {
 public:
  QueueRepair(Survivors& objects, const ContainerTypes& types) : objects_(objects), types_(types) {}

  void run() {
    const auto is_header = [](TypeTag type) {
      return is_container_header(type, sizeof(QueueHeader));
    };
    for (Survivor* header : objects_.select(is_header)) {
      if (is_queue(*header)) read_queue(*header);
    }
    const std::vector<Survivor*> links = objects_.of_type(queue_link_type);
    no_link_is_lost_ =
        !objects_.has_unknown_entries() && std::ranges::all_of(links, &Survivor::is_whole);
    hidden_ = objects_.may_hide_owner([](TypeTag type) { return type.matches(queue_end_type); });
    for (LinkRun& run : place_tails(find_runs(links))) place(std::move(run));
    for (DamagedQueue& queue : queues_) rebuild(queue);
    if (unplaced_items_ == 0) return;
    objects_.losses.push_back(
        {.kind = Loss::Kind::unattributed,
         .what = counted(unplaced_items_, "item") + " whose queue or place in it cannot be proved",
         .count = unplaced_items_});
  }

 private:
  bool is_queue(const Survivor& header) {
    const std::optional<QueueHeader> ends = objects_.read<QueueHeader>(&header);
    if (!ends) return types_.is_queue(header.type);
    if (objects_.find(ends->front) != nullptr) {
      return objects_.find(ends->front, queue_end_type) != nullptr;
    }
    // A vector has its size where a queue has a second id.
    return objects_.find(ends->back, queue_end_type) != nullptr || objects_.is_unknown(ends->back);
  }

  std::optional<QueueLink> read_link(ObjectId id) {
    return objects_.read<QueueLink>(objects_.find(id, queue_link_type));
  }

  LinkRun follow(ObjectId id) {
    LinkRun run;
    while (!run.is_last && objects_.claim(id)) {
      const std::optional<QueueLink> link = read_link(id);
      if (!link) break;
      run.links.push_back(std::exchange(id, link->next));
      run.is_last = link->value == ObjectId::null;
      if (run.is_last) break;
      objects_.claim(link->value);
      run.values.push_back(link->value);
    }
    return run;
  }

  void read_queue(Survivor& header) {
    header.claimed = true;
    const QueueHeader ends = objects_.read<QueueHeader>(&header).value_or(QueueHeader{});
    const auto read_end = [&](ObjectId id) {
      objects_.claim(id);
      return objects_.read<QueueEnd>(objects_.find(id, queue_end_type));
    };
    DamagedQueue queue{&header, read_end(ends.front), read_end(ends.back)};
    if (queue.front) queue.head = follow(queue.front->link);
    const auto is_whole = [&](ObjectId value) { return objects_.is_whole(value); };
    if (queue.back && queue.head.is_last && std::ranges::all_of(queue.head.values, is_whole))
      return;
    objects_.drop(ends.front);
    objects_.drop(ends.back);
    queues_.push_back(std::move(queue));
  }

  /// The runs that no front end leads to.
  std::vector<LinkRun> find_runs(const std::vector<Survivor*>& links) {
    std::unordered_set<ObjectId> followers;
    for (const Survivor* link : links) {
      if (!link->claimed && link->is_whole()) followers.insert(read_link(link->id)->next);
    }
    std::vector<LinkRun> runs;
    for (const Survivor* link : links) {
      if (!link->claimed && link->is_whole() && !followers.contains(link->id)) {
        runs.push_back(follow(link->id));
      }
    }
    return runs;
  }

  /// Gives out the runs that back ends lead to, and returns the others.
  std::vector<LinkRun> place_tails(std::vector<LinkRun> runs) {
    std::unordered_map<ObjectId, DamagedQueue*> by_last_link;
    for (DamagedQueue& queue : queues_) {
      if (queue.back) by_last_link.emplace(queue.back->link, &queue);
    }
    std::vector<LinkRun> others;
    for (LinkRun& run : runs) {
      const auto found = by_last_link.find(run.links.back());
      if (found == by_last_link.end()) {
        others.push_back(std::move(run));
      } else {
        found->second->tail = std::move(run);
      }
    }
    return others;
  }

  bool could_own(const DamagedQueue& queue, const LinkRun& run) {
    if (queue.head.is_last || (run.is_last && (queue.back || queue.tail.is_last))) return false;
    for (const ObjectId id : run.values) {
      const Survivor* value = objects_.find(id);
      if (value != nullptr) return is_queue_of(queue.header->type, element_type_of(value->type));
    }
    return false;
  }

  void place(LinkRun run) {
    const auto could_own_run = [&](const DamagedQueue& queue) { return could_own(queue, run); };
    if (!hidden_ && std::ranges::count_if(queues_, could_own_run) == 1) {
      DamagedQueue& queue = *std::ranges::find_if(queues_, could_own_run);
      LinkRun& kept = run.is_last ? queue.tail : queue.middle;
      if (run.values.size() > kept.values.size()) std::swap(run, kept);
    }
    unplaced_items_ += run.values.size();
    for (const ObjectId id : run.links) objects_.drop(id);
    for (const ObjectId id : run.values) objects_.drop(id);
  }

  void report(const DamagedQueue& queue, std::uint64_t first, std::optional<std::uint64_t> last,
              std::optional<std::uint64_t> count) {
    const Loss::Bound to = last ? Loss::Bound{*last} : Loss::Bound{};
    objects_.losses.push_back(
        {Loss::Kind::items,
         fmt::format("{} {}, counting from 0 at the front",
                     count ? counted(*count, "item") : "an unknown number of items",
                     describe_range(first, to)),
         queue.header->id, first, to, count});
  }

  void report_values(const DamagedQueue& queue, const LinkRun& run, std::uint64_t first_place) {
    for (std::size_t first = 0; first < run.values.size(); ++first) {
      std::size_t end = first;
      while (end < run.values.size() && !objects_.is_whole(run.values[end])) ++end;
      if (end > first) report(queue, first_place + first, first_place + end - 1, end - first);
      first = end;
    }
  }

  void report_losses(const DamagedQueue& queue) {
    report_values(queue, queue.head, 0);
    if (queue.head.is_last) return;
    if (no_link_is_lost_ && queue.tail.is_last) return report_values(queue, queue.tail, 0);
    const std::uint64_t gap_start = queue.head.values.size();
    if (!queue.front || !queue.back) return report(queue, gap_start, std::nullopt, std::nullopt);

    const std::uint64_t gap_end =
        queue.back->passed - queue.front->passed - queue.tail.values.size();
    const auto kept = static_cast<std::uint64_t>(std::ranges::count_if(
        queue.middle.values, [&](ObjectId value) { return objects_.is_whole(value); }));
    if (gap_end > gap_start + kept)
      report(queue, gap_start, gap_end - 1, gap_end - gap_start - kept);
    report_values(queue, queue.tail, gap_end);
  }

  void rebuild(const DamagedQueue& queue) {
    report_losses(queue);
    const TypeTag link_tag{queue_link_type, sizeof(QueueLink)};
    const Survivor* last = &objects_.create(link_tag);
    const QueueEnd front{last->id, 0};
    std::uint64_t count = 0;
    for (const LinkRun* run : {&queue.head, &queue.middle, &queue.tail}) {
      for (const ObjectId id : run->links) objects_.drop(id);
      for (const ObjectId value : run->values) {
        if (!objects_.is_whole(value)) continue;
        const Survivor& next = objects_.create(link_tag);
        store(std::exchange(last, &next)->bytes, QueueLink{value, next.id});
        ++count;
      }
    }
    const auto create_end = [&](QueueEnd end) {
      const Survivor& object = objects_.create(TypeTag{queue_end_type, sizeof(QueueEnd)});
      store(object.bytes, end);
      return object.id;
    };
    store(objects_.rewrite(*queue.header),
          QueueHeader{create_end(front), create_end({last->id, count})});
  }

  Survivors& objects_;
  const ContainerTypes& types_;
  std::vector<DamagedQueue> queues_;
  bool no_link_is_lost_ = false;
  bool hidden_ = false;  ///< Whether a queue that is not known may own some of the runs.
  std::uint64_t unplaced_items_ = 0;
};

}  // namespace

void repair_queues(Survivors& objects, const ContainerTypes& types) {
  QueueRepair{objects, types}.run();
}

}  // namespace shmtx::detail
