// One workload for each container, each against its counterpart in the standard library.
#include <algorithm>
#include <map>

#include "crash/workload.hpp"

namespace shmtx::crash {
namespace {

std::string some_text(Random& random) {
  const std::size_t size = random.below(4) * 20;
  return std::string(size, static_cast<char>('a' + random.below(26)));
}

/// Actors have keys of their own, side by side in one tree. Long keys make it split and merge
/// often.
class MapWorkload final : public Workload {
  using Shared = Map<std::string, std::string>;

 public:
  void set_up(Transaction& tx) const override { Shared::root(tx, "map"); }

  void step(Transaction& tx, Turn turn) const override {
    const Shared map = Shared::root(tx, "map");
    play(
        turn, [&](const auto& key, const auto& value) { map.put(tx, key, value); },
        [&](const auto& key) { map.erase(tx, key); });
  }

  void check(const View& view, const Progress& progress) const override {
    std::map<std::string, std::string> model;
    progress.replay([&](Turn turn) {
      play(
          turn, [&](const auto& key, const auto& value) { model[key] = value; },
          [&](const auto& key) { model.erase(key); });
    });
    const auto same = [](const auto& a, const auto& b) {
      return a.first == b.first && a.second == b.second;
    };
    require(std::ranges::equal(Shared::find(view, "map").value().all(view), model, same),
            "the map is the model's");
  }

 private:
  template <class Put, class Erase>
  static void play(Turn& turn, Put put, Erase erase) {
    const bool shrinking = turn.number / 16 % 2 == 1;
    for (int i = 0; i < 3; ++i) {
      const std::string key =
          std::to_string(turn.random.below(20) * actor_count + turn.actor) + std::string(600, '.');
      turn.random.one_in(6) == shrinking ? put(key, some_text(turn.random)) : erase(key);
    }
  }
};

/// Everyone pushes and pops. Each actor's items must come out once each, and in order.
class QueueWorkload final : public Workload {
  struct Item {
    std::uint64_t actor;
    std::uint64_t number;
  };
  using Taken = std::array<std::uint64_t, actor_count>;

 public:
  void set_up(Transaction& tx) const override {
    Queue<Item>::root(tx, "queue");
    tx.root<Taken>("taken");
  }

  void step(Transaction& tx, Turn turn) const override {
    const auto queue = Queue<Item>::root(tx, "queue");
    if (turn.number % 4 < 2) return queue.push(tx, {turn.actor, pushes_in(turn.number)});
    const Item item = queue.pop(tx);
    require(tx.write(tx.root<Taken>("taken"))[item.actor]++ == item.number,
            "items come once, in order");
  }

  void check(const View& view, const Progress& progress) const override {
    const Taken& taken = view.read(view.find<Taken>("taken").value());
    std::uint64_t pushed = 0;
    std::uint64_t popped = 0;
    std::uint64_t recorded = 0;
    for (std::size_t actor = 0; actor < actor_count; ++actor) {
      pushed += pushes_in(progress.turns[actor]);
      popped += progress.turns[actor] - pushes_in(progress.turns[actor]);
      recorded += taken[actor];
    }
    require(recorded == popped, "every item that was popped was recorded");
    require(Queue<Item>::find(view, "queue").value().size(view) == pushed - popped,
            "the rest are queued");
  }

 private:
  static std::uint64_t pushes_in(std::uint64_t turns) {
    return turns / 4 * 2 + std::min<std::uint64_t>(turns % 4, 2);
  }
};

/// Each actor's vector grows and shrinks across the edges of its blocks.
class VectorWorkload final : public Workload {
  using Texts = Vector<std::string>;

 public:
  void set_up(Transaction& tx) const override {
    for (std::size_t actor = 0; actor < actor_count; ++actor)
      Vector<Texts>::root(tx, "all").push_back(tx, Texts::create(tx));
  }

  void step(Transaction& tx, Turn turn) const override {
    const Texts texts = Vector<Texts>::root(tx, "all").get(tx, turn.actor);
    const Change change{turn, texts.size(tx)};
    while (texts.size(tx) < change.size) texts.push_back(tx, change.text);
    while (texts.size(tx) > change.size) texts.pop_back(tx);
    if (change.size > 0) texts.set(tx, change.index, change.text);
  }

  void check(const View& view, const Progress& progress) const override {
    std::array<std::vector<std::string>, actor_count> models;
    progress.replay([&](Turn turn) {
      std::vector<std::string>& model = models[turn.actor];
      const Change change{turn, model.size()};
      model.resize(change.size, change.text);
      if (change.size > 0) model[change.index] = change.text;
    });
    for (std::size_t actor = 0; actor < actor_count; ++actor) {
      const Texts texts = Vector<Texts>::find(view, "all").value().get(view, actor);
      require(texts.size(view) == models[actor].size(), "each vector has the model's size");
      for (std::size_t i = 0; i < models[actor].size(); ++i) {
        require(texts.get(view, i) == models[actor][i], "each element is the model's");
      }
    }
  }

 private:
  struct Change {
    Change(Turn& turn, std::size_t old_size) : text(some_text(turn.random)) {
      const std::size_t amount = turn.random.below(20);
      size = turn.number / 16 % 2 == 0 && old_size < 200 ? old_size + amount
                                                         : old_size - std::min(amount, old_size);
      index = turn.random.below(std::max<std::size_t>(size, 1));
    }

    std::string text;
    std::size_t size;
    std::size_t index;
  };
};

const RegisterWorkload<MapWorkload> map_workload{"map"};
const RegisterWorkload<QueueWorkload> queue_workload{"queue"};
const RegisterWorkload<VectorWorkload> vector_workload{"vector"};

}  // namespace
}  // namespace shmtx::crash
