// The contents of a region that is to be damaged, and the check of a salvaged copy against them:
// all that the copy has is right, and all that it lacks is in the report.
#pragma once

#include <map>

#include "admin/salvage/loss.hpp"
#include "base/fail.hpp"
#include "support/region_test.hpp"

namespace shmtx::test::partial_salvage {

using detail::Loss;
using detail::ObjectId;

/// Its name keeps its size from being found from a vector's type.
struct Point {
  static constexpr std::string_view type_name = "Point";
  std::array<Number, 4> coordinates;

  bool operator==(const Point&) const = default;
};

using Numbers = Map<Number, Number>;
using Words = Map<std::string, std::string>;
using Counts = Map<std::uint32_t, double>;

template <class Handle>
ObjectId id_of(Handle handle) {
  return std::bit_cast<ObjectId>(handle);
}

inline std::string text_for(Number i) {
  return fmt::format("text {:05}{}", i, std::string(static_cast<std::size_t>(i % 40), '.'));
}

template <class T>
Loss::Bound bound_of(const T& key) {
  if constexpr (std::is_unsigned_v<T>) {
    return std::uint64_t{key};
  } else {
    return key;
  }
}

/// Every object that the region is given, with what it should hold.
struct Model {
  template <class Handle, class Contents>
  struct Entry {
    std::optional<std::string> name;
    Handle handle;
    Contents contents{};
  };
  template <class K, class V>
  using MapEntry = Entry<Map<K, V>, std::map<K, V>>;
  template <template <class> class Sequence, class T>
  using SequenceEntry = Entry<Sequence<T>, std::vector<T>>;

  std::vector<Entry<Ref<Number>, Number>> plain;
  MapEntry<Number, Number> numbers;
  MapEntry<std::string, std::string> words;
  MapEntry<std::uint32_t, double> counts;  ///< With no name.
  SequenceEntry<Queue, Number> jobs;
  SequenceEntry<Queue, std::string> letters;
  SequenceEntry<Vector, Number> series;
  SequenceEntry<Vector, std::string> lines;
  SequenceEntry<Vector, Point> points;

  void fill(Transaction& tx) {
    const auto open = [&]<class Handle, class Contents>(Entry<Handle, Contents>& entry,
                                                        const char* name) {
      entry = {name, Handle::root(tx, name)};
    };
    open(numbers, "numbers");
    open(words, "words");
    open(jobs, "jobs");
    open(letters, "letters");
    open(series, "series");
    open(lines, "lines");
    open(points, "points");
    counts.handle = Counts::create(tx);
    for (Number i = 0; i < 400; ++i) {
      const std::string name = fmt::format("name {}", i);
      plain.push_back({name, tx.root<Number>(name), i + 1});
      tx.write(plain.back().handle) = i + 1;
    }
    const auto put = [&](auto& map, const auto& key, const auto& value) {
      map.handle.put(tx, key, map.contents[key] = value);
    };
    for (Number i = 0; i < 1000; ++i) put(numbers, i - 500, i * 3 + 1);
    for (Number i = 0; i < 400; ++i) {
      put(words, text_for(i * 7 % 400), i % 50 == 0 ? "" : text_for(i + 1000));
    }
    for (std::uint32_t i = 0; i < 400; ++i) put(counts, i * 11, i + 0.5);
    for (Number i = 1; i <= 700; ++i) jobs.handle.push(tx, jobs.contents.emplace_back(i));
    for (Number i = 0; i < 200; ++i) {
      letters.handle.push(tx, letters.contents.emplace_back(text_for(i)));
    }
    const auto push = [&](auto& vector, const auto& value) {
      vector.handle.push_back(tx, vector.contents.emplace_back(value));
    };
    for (Number i = 1; i <= 2000; ++i) push(series, i);
    for (Number i = 0; i < 300; ++i) push(lines, text_for(i));
    for (Number i = 1; i <= 300; ++i) push(points, Point{{i, i, i, i}});
    for (Number i = 1; i <= 300; ++i) plain.push_back({std::nullopt, tx.create<Number>(-i), -i});
  }

  /// Leaves stale slots and the bytes of destroyed objects behind, which must not come back.
  void thin(Transaction& tx) {
    for (Number key = -500; key < 500; key += 37) {
      numbers.handle.erase(tx, key);
      numbers.contents.erase(key);
    }
    for (int i = 0; i < 5; ++i) {
      jobs.handle.pop(tx);
      jobs.contents.erase(jobs.contents.begin());
      series.handle.pop_back(tx);
      series.contents.pop_back();
    }
  }
};

/// Compares a copy with the model, and then uses up each container.
class CopyCheck {
 public:
  CopyCheck(Transaction& tx, const std::vector<Loss>& losses) : tx_(tx), losses_(losses) {}

  /// Returns how many objects, keys, items and elements are missing.
  std::size_t run(const Model& model) {
    for (const auto& entry : model.plain) check_plain(entry);
    check(model.numbers);
    check(model.words);
    check(model.counts);
    check(model.jobs);
    check(model.letters);
    check(model.series);
    check(model.lines);
    check(model.points);
    return missing_;
  }

 private:
  static bool spans(const Loss& loss, const Loss::Bound& at) {
    return (loss.from.index() == 0 || (loss.from.index() == at.index() && loss.from <= at)) &&
           (loss.to.index() == 0 || (loss.to.index() == at.index() && at <= loss.to));
  }

  bool is_reported(ObjectId id, Loss::Kind kind, const Loss::Bound& at = {}) const {
    return std::ranges::any_of(losses_, [&](const Loss& loss) {
      return loss.object == id && (loss.kind == kind || loss.kind == Loss::Kind::contents) &&
             spans(loss, at);
    });
  }

  /// Returns whether the object is there.
  template <class Entry, class Use, class Find>
  bool check_object(const Entry& entry, Use use, Find find) {
    const ObjectId id = id_of(entry.handle);
    const std::optional<Error> error = error_of(use);
    if (entry.name && find() != entry.handle) {
      EXPECT_EQ(find(), std::nullopt) << *entry.name;
      EXPECT_TRUE(error || is_reported(id, Loss::Kind::name)) << *entry.name;
    }
    if (!error) return true;
    EXPECT_EQ(error->code(), Errc::invalid_ref) << error->what();
    const auto covers = [&](const Loss& loss) {
      return loss.kind == Loss::Kind::objects
                 ? spans(loss, bound_of(detail::raw(detail::index_of(id))))
                 : loss.kind == Loss::Kind::object && loss.name == entry.name;
    };
    EXPECT_TRUE(std::ranges::any_of(losses_, covers)) << error->what();
    return false;
  }

  void check_plain(const Model::Entry<Ref<Number>, Number>& entry) {
    if (check_object(
            entry, [&] { EXPECT_EQ(tx_.read(entry.handle), entry.contents); },
            [&] { return tx_.find<Number>(*entry.name); })) {
      tx_.destroy(entry.handle);
    } else {
      ++missing_;
    }
  }

  template <class Handle, class Contents>
  void check(const Model::Entry<Handle, Contents>& entry) {
    SCOPED_TRACE(entry.name.value_or("the map with no name"));
    if (check_object(
            entry, [&] { entry.handle.size(tx_); },
            [&] { return Handle::find(tx_, *entry.name); })) {
      check_contents(entry.handle, entry.contents);
      entry.handle.destroy(tx_);
    } else {
      missing_ += entry.contents.size();
    }
  }

  template <class K, class V>
  void check_contents(Map<K, V> map, const std::map<K, V>& expected) {
    std::vector<std::pair<K, V>> present;
    for (const auto& [key, value] : expected) {
      if (const std::optional<V> found = map.get(tx_, key)) {
        EXPECT_EQ(*found, value);
        present.emplace_back(key, value);
      } else {
        ++missing_;
        EXPECT_TRUE(is_reported(id_of(map), Loss::Kind::keys, bound_of(key))) << key;
      }
    }
    EXPECT_TRUE(std::ranges::equal(map.all(tx_), present));
    for (const auto& [key, value] : expected) map.put(tx_, key, value);
    EXPECT_EQ(map.size(tx_), expected.size());
    for (std::size_t i = 0; i < present.size(); i += 2) {
      EXPECT_TRUE(map.erase(tx_, present[i].first));
    }
  }

  template <class T>
  void check_contents(Queue<T> queue, const std::vector<T>& expected) {
    const std::size_t size = queue.size(tx_);
    std::size_t popped = 0;
    std::optional<T> next = queue.try_pop(tx_);
    for (std::uint64_t i = 0; i < expected.size(); ++i) {
      if (next == expected[i]) {
        next = queue.try_pop(tx_);
        ++popped;
      } else {
        ++missing_;
        EXPECT_TRUE(is_reported(id_of(queue), Loss::Kind::items, i)) << i;
      }
    }
    EXPECT_EQ(next, std::nullopt) << "an item is wrong or out of order";
    EXPECT_EQ(popped, size);
    for (std::size_t i = 0; i < 2; ++i) queue.push(tx_, expected[i]);
    EXPECT_EQ(queue.try_pop(tx_), expected[0]);
  }

  template <class T>
  void check_contents(Vector<T> vector, const std::vector<T>& expected) {
    const std::size_t size = vector.size(tx_);
    ASSERT_LE(size, expected.size());
    for (std::uint64_t i = 0; i < expected.size(); ++i) {
      if (i < size && vector.get(tx_, i) == expected[i]) continue;
      ++missing_;
      EXPECT_TRUE(i >= size || vector.get(tx_, i) == T{}) << i;
      EXPECT_TRUE(is_reported(id_of(vector), Loss::Kind::elements, i)) << i;
    }
    for (std::size_t i = 0; i < 130; ++i) vector.push_back(tx_, expected[i]);
    for (std::size_t i = 130; i-- > 0;) EXPECT_EQ(vector.pop_back(tx_), expected[i]);
    for (std::size_t i = 0; i < size / 2; ++i) vector.pop_back(tx_);
  }

  Transaction& tx_;
  const std::vector<Loss>& losses_;
  std::size_t missing_ = 0;
};

}  // namespace shmtx::test::partial_salvage
