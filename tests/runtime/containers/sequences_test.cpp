// Queue and Vector.
#include <deque>

#include "container_trial.hpp"

namespace shmtx::test {
namespace {

SUITE_FOR_EACH_STRATEGY(Sequences);

std::string any_short_text() {
  return std::string(*between<std::size_t>(0, 4), *rc::gen::element('a', '\0'));
}

TEST_P(Sequences, AQueueAgreesWithStdDeque) {
  using Model = std::deque<std::string>;
  const auto change = [](Transaction& tx, Queue<std::string> queue, Model& model) {
    if (*between(0, 2) == 0) return queue.push(tx, model.emplace_back(any_short_text()));
    RC_ASSERT(queue.try_pop(tx).value_or("none") == (model.empty() ? "none" : model.front()));
    if (!model.empty()) model.pop_front();
  };
  const auto agree = [](const View& view, Queue<std::string> queue, const Model& model) {
    RC_ASSERT(queue.size(view) == model.size());
  };
  check_property(sanitized ? 5 : 25, [&] {
    run_container_trial<Queue<std::string>, Model>([&] { return open(); }, change, agree);
  });
}

template <class T>
void try_against_std_vector(const std::function<Region()>& open,
                            const std::function<T()>& any_value) {
  using Model = std::vector<T>;
  const auto change = [&](Transaction& tx, Vector<T> vector, Model& model) {
    const T value = any_value();
    const int kind = *between(0, 3);
    if (kind == 0 && !model.empty()) {
      const auto index = *between<std::size_t>(0, model.size());
      return vector.set(tx, index, model[index] = value);
    }
    for (int count = *between(1, 130); count > 0; --count) {
      if (kind == 1) vector.push_back(tx, model.emplace_back(value));
      if (kind == 1 || model.empty()) continue;
      RC_ASSERT(bool{vector.pop_back(tx) == model.back()});
      model.pop_back();
    }
  };
  const auto agree = [](const View& view, Vector<T> vector, const Model& model) {
    RC_ASSERT(vector.size(view) == model.size());
    bool same = true;
    for (std::size_t i = 0; i < model.size(); ++i) same = same && vector.get(view, i) == model[i];
    RC_ASSERT(same);
  };
  check_property(sanitized ? 3 : 10,
                 [&] { run_container_trial<Vector<T>, Model>(open, change, agree); });
}

TEST_P(Sequences, AVectorAgreesWithStdVector) {
  try_against_std_vector<std::string>([&] { return open(); }, any_short_text);
  try_against_std_vector<Blob<600>>([&] { return open(); },
                                    [] { return Blob<600>{*rc::gen::arbitrary<unsigned char>()}; });
}

TEST_P(Sequences, AVectorGrowsThroughThreeLevelsWithoutCopyingItself) {
  const Region region = open();
  constexpr Number count = 124 * 124 + 200;
  const auto vector = region.atomically([](Transaction& tx) {
    const auto made = Vector<Number>::root(tx, "vector");
    for (Number i = 0; i < count; ++i) made.push_back(tx, i);
    return made;
  });
  const auto first_block = [&](const View& view) {
    return vector.get(view, 0) + vector.get(view, count - 1);
  };
  Transaction setter = region.begin({.isolation = Isolation::snapshot});
  vector.set(setter, 0, 1);
  region.atomically([&](Transaction& tx) {
    for (Number i = 0; i < count; ++i) vector.push_back(tx, i);
  });
  EXPECT_NO_THROW(setter.commit()) << "growing did not rewrite the first block";
  EXPECT_EQ(region.read(first_block), count);
  region.atomically([&](Transaction& tx) {
    for (Number i = 2 * count - 1; i > 0; --i) ASSERT_EQ(vector.pop_back(tx), i % count);
  });
  EXPECT_EQ(region.stats().objects, 3U);
}

TEST_P(Sequences, AnIndexOutOfRangeLeavesTheTransactionUsable) {
  open().atomically([](Transaction& tx) {
    const auto vector = Vector<int>::root(tx, "vector");
    EXPECT_ERROR(misuse, "empty", vector.pop_back(tx));
    vector.push_back(tx, 1);
    EXPECT_ERROR(misuse, "index 1 is out of range", vector.get(tx, 1));
    EXPECT_ERROR(misuse, "size 1", vector.set(tx, ~std::size_t{0}, 2));
    EXPECT_ERROR(type_mismatch, "'vector'", Vector<unsigned>::root(tx, "vector"));
  });
  open().read(
      [](const View& view) { EXPECT_EQ(Vector<int>::find(view, "vector")->get(view, 0), 1); });
}

TEST_P(Sequences, APushAndAPopDoNotConflictWhileThereIsAnItem) {
  const Region region = open();
  const auto queue =
      region.atomically([](Transaction& tx) { return Queue<int>::root(tx, "queue"); });
  region.atomically([&](Transaction& tx) { queue.push(tx, 0); });
  for (int i = 0; i < 4; ++i) {
    const TransactionOptions mode = i < 2 ? TransactionOptions{} : locking;
    Transaction producer = region.begin(mode);
    Transaction consumer = region.begin(mode);
    queue.push(producer, i + 1);
    EXPECT_EQ(queue.pop(consumer), i);
    (i % 2 == 0 ? producer : consumer).commit();
    (i % 2 == 0 ? consumer : producer).commit();
  }
}

TEST_P(Sequences, ManyProcessesPassEachItemOnce) {
  constexpr Number each = 300;
  in_processes(6, [&](int who) {
    const Region region = open();
    for (Number i = 1; i <= each; ++i) {
      region.atomically(deferred, [&](Transaction& tx) {
        const auto queue = Queue<Number>::root(tx, "queue");
        who < 3 ? void(at(tx, "sum") += queue.pop(tx)) : queue.push(tx, i);
      });
    }
  });
  EXPECT_EQ(get(open(), "sum"), 3 * each * (each + 1) / 2);
}

}  // namespace
}  // namespace shmtx::test
