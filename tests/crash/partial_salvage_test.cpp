// One test for each kind of damage that only a partial salvage survives, and one that damages pages
// at random. Each checks the copy against a model: all that it has is right, and all that it lacks
// is in the report.
#include <random>

#include "runtime/containers/map_node.hpp"
#include "runtime/containers/queue_layout.hpp"
#include "runtime/containers/vector_layout.hpp"
#include "runtime/engine/catalog.hpp"
#include "runtime/inspect/salvage.hpp"
#include "runtime/inspect/survivors.hpp"
#include "runtime/inspect/visit.hpp"
#include "runtime/transaction/branch_record.hpp"
#include "runtime/transaction/names.hpp"
#include "shadow/image_reader.hpp"
#include "shadow/page_tree.hpp"
#include "support/intercept.hpp"
#include "support/region_test.hpp"

namespace shmtx::test::partial_salvage {
namespace {

namespace fs = std::filesystem;
using detail::Loss;
using detail::ObjectId;
using detail::page_bytes;
using detail::Space;
using testing::Contains;
using testing::HasSubstr;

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

std::string text_for(Number i) {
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

/// Where things are in a region's image. Make it before doing any damage.
class ImageLayout {
 public:
  explicit ImageLayout(const fs::path& path)
      : directory_(detail::open_directory(path, {.read_only = true})),
        image_(directory_->open(detail::image_name, detail::Caching::buffered)),
        root_(detail::read_newest_root(*image_).root),
        reader_(*image_, root_),
        state_(detail::read_proved_state(*directory_, *directory_)),
        objects_(state_) {}

  std::uint64_t data(ObjectId id, std::size_t offset = 0) {
    const auto home = static_cast<std::uint64_t>(objects_.find(id)->bytes - state_.data.data());
    return reader_.file_offset(Space::data, home + offset);
  }

  std::uint64_t entry(ObjectId id) const {
    return reader_.file_offset(Space::table, detail::catalog_address(detail::index_of(id)));
  }

  std::uint64_t top(Space space) const {
    return detail::offset_of(root_.trees[detail::raw(space)].top.page);
  }

  template <class T = ObjectId>
  T read(ObjectId id, std::size_t offset = 0) {
    return objects_.read<T>(objects_.find(id), offset).value();
  }

  detail::NodeView node(ObjectId id) {
    return detail::NodeView{{objects_.find(id)->bytes, objects_.find(id)->type}};
  }

  ObjectId nth(const detail::ObjectType& type, std::size_t n) {
    return objects_.of_type(type).at(n)->id;
  }

  std::vector<std::uint64_t> used_pages() const {
    std::vector<std::uint64_t> offsets;
    for (const detail::Tree& tree : root_.trees) {
      detail::walk_tree(*image_, tree, [&](detail::PageRef ref, std::uint64_t, std::uint64_t) {
        offsets.push_back(detail::offset_of(ref.page));
      });
    }
    return offsets;
  }

 private:
  std::unique_ptr<detail::Directory> directory_;
  std::unique_ptr<detail::File> image_;
  detail::Root root_;
  detail::ImageReader reader_;
  detail::ProvedState state_;
  detail::Survivors objects_;
};

class PartialSalvage : public OneRegion {
 protected:
  static constexpr auto quietly = [](double /*done*/) {};

  ImageLayout build() {
    {
      const Region region = open();
      region.atomically([&](Transaction& tx) { model.fill(tx); });
      region.atomically([&](Transaction& tx) { model.thin(tx); });
    }
    return ImageLayout{path()};
  }

  fs::path image() const { return path() / detail::image_name; }
  fs::path saved() const { return scratch / "saved"; }
  Region open_copy() const { return Region::open(saved(), options); }

  /// Fills the sector that has this offset.
  void spoil(std::uint64_t offset, char filler = '\xa5') const {
    std::string contents = read_file(image());
    contents.replace(offset / 512 * 512, 512, 512, filler);
    write_file(image(), contents);
  }

  void salvage(const detail::Environment& environment = {}) {
    fs::remove_all(saved());
    const auto before = read_files(path());
    report = detail::salvage_partially(path(), saved(), quietly, environment);
    EXPECT_TRUE(read_files(path()) == before);
    EXPECT_THAT(detail::check_region(saved(), quietly).problems, IsEmpty());
  }

  /// Returns how much of the model the copy lacks.
  std::size_t salvage_and_compare(const detail::Environment& environment = {}) {
    salvage(environment);
    SCOPED_TRACE(testing::PrintToString(losses()));
    const Region copy = open_copy();
    const std::size_t missing =
        copy.atomically([&](Transaction& tx) { return CopyCheck{tx, report.losses}.run(model); });
    EXPECT_THAT(audit(copy), IsEmpty());
    EXPECT_EQ(copy.stats().named_object_count, 0U);
    EXPECT_TRUE(missing == 0 || !report.is_consistent);
    return missing;
  }

  std::vector<std::string> losses() const {
    std::vector<std::string> lines(report.losses.size());
    std::ranges::transform(report.losses, lines.begin(), detail::describe_loss);
    return lines;
  }

  void prepare_branch(const std::string& id, const std::function<void(Transaction&)>& body) const {
    detail::Branch branch{open(), {id, detail::new_age()}, {}};
    branch.run(body);
    ASSERT_TRUE(branch.prepare("a note"));
  }

  Model model;
  detail::SalvageReport report;
};

/// A page has room for this many of the smallest objects.
constexpr std::size_t objects_in_a_page = page_bytes / 16;

TEST_F(PartialSalvage, NoDamageGivesTheConsistentState) {
  build();
  EXPECT_EQ(salvage_and_compare(), 0U);
  EXPECT_TRUE(report.is_consistent);
  EXPECT_THAT(report.damage, IsEmpty());
}

TEST_F(PartialSalvage, OneWrongByteIsMendedBesideWorseDamage) {
  ImageLayout layout = build();
  flip_byte(image(), layout.data(id_of(model.plain[0].handle)));
  EXPECT_EQ(salvage_and_compare(), 0U);
  EXPECT_TRUE(report.is_consistent);
  spoil(layout.data(id_of(model.plain.back().handle)));
  EXPECT_LE(salvage_and_compare(), objects_in_a_page);
  EXPECT_THAT(report.damage, Contains(HasSubstr("is right in the copy")));
}

TEST_F(PartialSalvage, ADataPageCostsItsObjectsWhichAreListedByName) {
  spoil(build().data(id_of(model.plain[300].handle)));
  EXPECT_LE(salvage_and_compare(), objects_in_a_page);
  EXPECT_THAT(losses(), Contains("'name 300': the whole object"));
  EXPECT_FALSE(report.is_consistent);
}

TEST_F(PartialSalvage, AnUnreadableSector) {
  const std::uint64_t offset = build().data(id_of(model.plain[300].handle));
  EXPECT_LE(salvage_and_compare(with_bad_sector({detail::image_name, offset})), objects_in_a_page);
  EXPECT_THAT(losses(), Contains("'name 300': the whole object"));
  EXPECT_THAT(report.damage, Contains(HasSubstr("cannot be read")));
}

TEST_F(PartialSalvage, ATruncatedImage) {
  fs::resize_file(image(), std::ranges::max(build().used_pages()) - 3 * page_bytes);
  EXPECT_GT(salvage_and_compare(), 0U);
  EXPECT_THAT(report.damage, Contains(HasSubstr("the file ends")));
}

TEST_F(PartialSalvage, ACatalogPageStillListsTheNamesThatItTookAlong) {
  spoil(build().entry(id_of(model.plain[300].handle)));
  EXPECT_LE(salvage_and_compare(), page_bytes / sizeof(detail::CatalogEntry));
  EXPECT_THAT(losses(), Contains("'name 300': the whole object"));
}

TEST_F(PartialSalvage, ACatalogPageWithHeadersCostsTheirContainersAndCountsTheirValues) {
  spoil(build().entry(id_of(model.numbers.handle)));
  salvage_and_compare();
  for (const char* name : {"numbers", "words", "jobs", "series", "name 0"}) {
    EXPECT_THAT(losses(), Contains(fmt::format("'{}': the whole object", name)));
  }
  EXPECT_THAT(losses(), Contains(HasSubstr("972 values of a map that cannot be identified")));
}

TEST_F(PartialSalvage, ACatalogPageLeavesItsRefsInvalidWhenItsEntriesAreReused) {
  std::vector<Ref<Number>> old;
  for (int round = 0; round < 3; ++round) {
    const Region region = open();
    region.atomically([&](Transaction& tx) {
      if (round > 0) tx.destroy(old.back());
    });
    tidy(region);
    old.push_back(create_many<Number>(region, 1, 7)[0]);
  }
  spoil(ImageLayout{path()}.entry(id_of(old.back())));
  salvage();
  const Region copy = open_copy();
  for (int round = 0; round < 4; ++round) {
    const std::vector<Ref<Number>> fresh = create_many<Number>(copy, 400);
    for (const Ref<Number> ref : old) {
      EXPECT_ERROR(invalid_ref, "", copy.read([&](const View& view) { view.read(ref); }));
    }
    copy.atomically([&](Transaction& tx) {
      for (const Ref<Number> ref : fresh) tx.destroy(ref);
    });
    tidy(copy);
  }
}

TEST_F(PartialSalvage, AnInnerPageWithTwoWrongBytesIsRebuilt) {
  const std::uint64_t reference = build().top(Space::data) + 20 * sizeof(detail::PageRef);
  const std::string whole = read_file(image());
  for (const std::uint64_t field : {reference, reference + 8}) {
    write_file(image(), whole);
    for (const std::uint64_t offset : {field, field + 1}) flip_byte(image(), offset);
    EXPECT_EQ(salvage_and_compare(), 0U);
    EXPECT_TRUE(report.is_consistent);
  }
}

TEST_F(PartialSalvage, AnInnerPageWithABadSectorKeepsThePagesOfItsOtherSectors) {
  const std::uint64_t top = build().top(Space::data);
  const std::size_t unreadable = salvage_and_compare(with_bad_sector({detail::image_name, top}));
  EXPECT_THAT(report.damage, Contains(HasSubstr("match the checksums that it still has")));
  EXPECT_GT(report.copy.objects, 1000U);
  spoil(top);
  EXPECT_EQ(salvage_and_compare(), unreadable);
}

TEST_F(PartialSalvage, AnInnerPageThatIsStaleIsNotBelieved) {
  const Ref<Number> ref = create_many<Number>(open(), 1, 1)[0];
  const std::string stale =
      read_file(image()).substr(ImageLayout{path()}.top(Space::data), page_bytes);
  open().atomically([&](Transaction& tx) { tx.write(ref) = 2; });
  const std::uint64_t top = ImageLayout{path()}.top(Space::data);
  write_file(image(), read_file(image()).replace(top, page_bytes, stale));
  salvage();
  EXPECT_FALSE(report.is_consistent);
  EXPECT_ERROR(invalid_ref, "", open_copy().read([&](const View& view) { view.read(ref); }));
}

TEST_F(PartialSalvage, APageOfBucketsCostsNothing) {
  spoil(build().data(detail::built_in_object(300)));
  EXPECT_EQ(salvage_and_compare(), 0U);
  EXPECT_THAT(losses(), IsEmpty());
}

TEST_F(PartialSalvage, WhatAnAnchorLeadsToClearsTheAnchor) {
  const ObjectId lost = open().atomically([](Transaction& tx) {
    const auto ref = tx.create<Blob<3000>>(Blob<3000>{1});
    detail::write_anchor(tx, 0) = id_of(tx.create<Ref<Blob<3000>>>(ref));
    detail::write_anchor(tx, 1) = id_of(tx.create<Number>(1));
    return id_of(ref);
  });
  const auto anchors_kept = [&] {
    salvage();
    EXPECT_THAT(losses(), Contains(HasSubstr("outcomes of global transactions")));
    return open_copy().read([](const View& view) {
      return std::array{detail::read_anchor(view, 0) != ObjectId::null,
                        detail::read_anchor(view, 1) != ObjectId::null};
    });
  };
  ImageLayout layout{path()};
  spoil(layout.data(lost));
  EXPECT_THAT(anchors_kept(), ElementsAre(false, true));
  spoil(layout.data(detail::built_in_object(detail::name_buckets)));
  EXPECT_THAT(anchors_kept(), ElementsAre(false, false));
}

TEST_F(PartialSalvage, ANameNodeCostsOnlyItsNameAndKeepsTheNamesBelowIt) {
  ImageLayout layout = build();
  spoil(layout.data(layout.nth(detail::name_type, 150)));
  EXPECT_EQ(salvage_and_compare(), 0U);
  EXPECT_THAT(losses(), testing::Each(HasSubstr("its name")));
  EXPECT_LE(losses().size(), page_bytes / 32);
}

TEST_F(PartialSalvage, TheHeadersOfContainersGetTheirContentsBack) {
  ImageLayout layout = build();
  spoil(layout.data(id_of(model.numbers.handle)));
  salvage_and_compare();
  EXPECT_THAT(losses(), testing::Not(Contains(testing::ContainsRegex("^'(numbers|words)'"))));
}

TEST_F(PartialSalvage, TheHeadersOfAQueueAndAVectorGetTheirContentsBack) {
  const auto [queue, vector] = open().atomically([](Transaction& tx) {
    // Keeps the headers in a page of their own, with nothing that leads from them.
    const std::pair handles{Queue<Number>::root(tx, std::string(100, 'q')),
                            Vector<Number>::root(tx, std::string(100, 'v'))};
    for (Number i = 0; i < 300; ++i) {
      handles.first.push(tx, i);
      handles.second.push_back(tx, i);
    }
    return handles;
  });
  spoil(ImageLayout{path()}.data(id_of(queue)));
  salvage();
  EXPECT_THAT(losses(), ElementsAre(HasSubstr("any elements from 249 to 371")));
  const Region copy = open_copy();
  Transaction tx = copy.begin();
  EXPECT_EQ(Queue<Number>::find(tx, std::string(100, 'q')), queue);
  EXPECT_EQ(queue.size(tx), 300U);
  EXPECT_EQ(vector.size(tx), 249U);
  EXPECT_EQ(vector.get(tx, 248), 248);
}

TEST_F(PartialSalvage, TheHeadersOfTwoMapsOfOneTypeAreNotGuessedAt) {
  const std::string name(100, 'a');
  const Numbers first = open().atomically([&](Transaction& tx) {
    Numbers::root(tx, name + "2").put(tx, 2, 2);
    Numbers::root(tx, name).put(tx, 1, 1);
    return Numbers::root(tx, name);
  });
  spoil(ImageLayout{path()}.data(id_of(first)));
  salvage();
  EXPECT_THAT(losses(), Contains("1 value of a map that cannot be identified, with keys at 1"));
  EXPECT_THAT(losses(), Contains(HasSubstr("keys anywhere")).Times(2));
}

TEST_F(PartialSalvage, AMapsRootGetsItsLeavesBack) {
  ImageLayout layout = build();
  const std::string whole = read_file(image());
  for (const ObjectId map :
       {id_of(model.numbers.handle), id_of(model.words.handle), id_of(model.counts.handle)}) {
    write_file(image(), whole);
    spoil(layout.data(layout.read(map)));
    EXPECT_LE(salvage_and_compare(), 160U) << "only a leaf that shares the page is lost";
  }
}

TEST_F(PartialSalvage, AMapsInnerNodeGetsItsLeavesBack) {
  const auto key_for = [](Number i) { return fmt::format("{:04}{}", i, std::string(600, 'k')); };
  const Words map = open().atomically([&](Transaction& tx) {
    const Words words = Words::create(tx);
    for (Number i = 0; i < 300; ++i) words.put(tx, key_for(i), "value");
    return words;
  });
  ImageLayout layout{path()};
  const detail::NodeView root = layout.node(layout.read(id_of(map)));
  ASSERT_GE(root.height(), 2);
  spoil(layout.data(root.target(1)));
  salvage();
  open_copy().read([&](const View& view) {
    EXPECT_GE(map.size(view), 300U - 6) << "only a leaf that shares the page is lost";
    for (const auto& [key, value] : map.all(view)) EXPECT_EQ(map.get(view, key), "value");
  });
}

TEST_F(PartialSalvage, TheEntryOfAMapsRootGetsItsLeavesBackUnlessAnotherMapMayBeHidden) {
  for (const bool hide_another : {false, true}) {
    fs::remove_all(path());
    const Numbers map = open().atomically([&](Transaction& tx) {
      const Numbers numbers = Numbers::create(tx);
      for (int i = 0; i < 200; ++i) tx.create<Number>(0);
      for (Number i = 0; i < 159; ++i) numbers.put(tx, i, i);
      const Numbers other = hide_another ? Numbers::create(tx) : numbers;
      for (Number i = 159; i < 1000; ++i) numbers.put(tx, i, i);
      other.put(tx, 5000, 0);
      return numbers;
    });
    ImageLayout layout{path()};
    spoil(layout.entry(layout.read(id_of(map))));
    salvage();
    const std::size_t size = open_copy().read([&](const View& view) { return map.size(view); });
    EXPECT_TRUE(hide_another ? size == 0 : size > 600) << size;
  }
}

TEST_F(PartialSalvage, AMapsLeafCostsItsKeyRange) {
  ImageLayout layout = build();
  spoil(layout.data(layout.node(layout.read(id_of(model.numbers.handle))).target(3)));
  EXPECT_LE(salvage_and_compare(), 170U);
  EXPECT_THAT(losses(), Contains(testing::ContainsRegex("^'numbers': .* keys from -?[0-9]+ to")));
}

TEST_F(PartialSalvage, AMapsValuesCostExactlyTheirKeys) {
  ImageLayout layout = build();
  const ObjectId leaf = layout.node(layout.read(id_of(model.numbers.handle))).target(3);
  spoil(layout.data(layout.node(leaf).target(0)));
  const std::size_t missing = salvage_and_compare();
  ASSERT_THAT(losses(), ElementsAre(HasSubstr("'numbers': ")));
  EXPECT_EQ(report.losses[0].count, missing);
}

TEST_F(PartialSalvage, AQueuesLinksCostACountOfItems) {
  ImageLayout layout = build();
  spoil(layout.data(layout.nth(detail::queue_link_type, 350)));
  const std::size_t missing = salvage_and_compare();
  EXPECT_LE(missing, objects_in_a_page / 2 + 1);
  ASSERT_THAT(losses(), Contains(HasSubstr("'jobs': ")));
  EXPECT_EQ(report.losses[0].count, missing);
}

TEST_F(PartialSalvage, AQueuesEndsLeaveTheItemsThatAreStillLinked) {
  ImageLayout layout = build();
  spoil(layout.data(layout.read(id_of(model.jobs.handle))));
  EXPECT_LE(salvage_and_compare(), objects_in_a_page);
  EXPECT_THAT(losses(), Contains(HasSubstr("'jobs': an unknown number of items")));
}

TEST_F(PartialSalvage, AVectorsBlocksCostTheirIndexes) {
  ImageLayout layout = build();
  const std::string whole = read_file(image());
  for (const ObjectId vector : {id_of(model.series.handle), id_of(model.points.handle)}) {
    write_file(image(), whole);
    spoil(layout.data(layout.read(layout.read(vector), 7 * sizeof(ObjectId))));
    EXPECT_LE(salvage_and_compare(), page_bytes / sizeof(Number));
    EXPECT_THAT(losses(), ElementsAre(HasSubstr("now zeros")));
  }
}

TEST_F(PartialSalvage, AVectorsTopNodeCostsAllItsElements) {
  ImageLayout layout = build();
  spoil(layout.data(layout.read(id_of(model.series.handle))));
  EXPECT_EQ(salvage_and_compare(), model.series.contents.size());
  EXPECT_THAT(losses(), Contains("'series': all of its 1995 elements; it is now empty"));
}

TEST_F(PartialSalvage, AVectorsInnerNodeCostsTheIndexesUnderIt) {
  constexpr std::size_t under_a_node = detail::vector_fanout * detail::vector_fanout;
  const auto vector = open().atomically([](Transaction& tx) {
    const auto created = Vector<std::size_t>::create(tx);
    for (std::size_t i = 0; i < 3 * under_a_node + 9; ++i) created.push_back(tx, i);
    return created;
  });
  ImageLayout layout{path()};
  spoil(layout.data(layout.read(layout.read(id_of(vector)), 2 * sizeof(ObjectId))));
  salvage();
  const Loss& loss = report.losses.at(0);
  EXPECT_LE(loss.count, under_a_node + 4 * detail::vector_fanout);
  open_copy().atomically([&](Transaction& tx) {
    for (std::uint64_t i = 0; i < 3 * under_a_node + 9; ++i) {
      const bool lost = loss.from <= bound_of(i) && bound_of(i) <= loss.to;
      ASSERT_EQ(vector.get(tx, i), lost ? 0 : i);
    }
    vector.destroy(tx);
  });
}

TEST_F(PartialSalvage, ABranchsRecordOrObjectAbortsThatBranchAndNoOther) {
  const auto large = create_many<Blob<8192>>(open(), 2);
  const Ref<Number> small = create_many<Number>(open(), 1)[0];
  Ref<Number> created;
  prepare_branch("loses its record", [&](Transaction& tx) {
    tx.write(large[0]).fill(1);
    created = tx.create<Number>(1);
  });
  prepare_branch("loses its object", [&](Transaction& tx) { tx.write(large[1])[0] = 1; });
  prepare_branch("whole", [&](Transaction& tx) { tx.write(small) = 5; });
  ImageLayout layout{path()};
  for (std::size_t i = 0; i < 3; ++i) {
    const ObjectId record = layout.nth(detail::branch_type, i);
    if (layout.node(record).size_bytes() > page_bytes) spoil(layout.data(record, 8000));
  }
  std::string contents = read_file(image());
  write_file(image(), contents.replace(layout.data(id_of(large[1])), 1024, 1024, 'x'));
  salvage();
  EXPECT_THAT(losses(), Contains(HasSubstr("'loses its record': a prepared branch")));
  EXPECT_THAT(losses(), Contains(HasSubstr("'loses its object': a prepared branch")));
  EXPECT_EQ(report.copy.branch_in_doubt_count, 1U);

  const Region copy = open_copy();
  EXPECT_TRUE(
      detail::finish_prepared(copy, "whole", detail::Decision::commit, [](Transaction&) {}));
  copy.atomically([&](Transaction& tx) {
    EXPECT_EQ(tx.read(small), 5);
    EXPECT_EQ(tx.write(large[0])[0], 0);
    EXPECT_ERROR(invalid_ref, "", tx.read(created));
  });
}

TEST_F(PartialSalvage, ADataPageIsMadeUpForWhereTheLogCoversAWholeObject) {
  options.strategy = Strategy::wal;
  using Pair = std::array<Number, 2>;
  const auto refs = create_many<Pair>(open(), 2, {1, 1});
  crash_after([&](const Region& region) {
    region.atomically([&](Transaction& tx) {
      tx.write(refs[0]) = {2, 2};
      tx.write(refs[1])[0] = 2;
    });
  });
  spoil(ImageLayout{path()}.data(id_of(refs[0])));
  salvage();
  open_copy().read([&](const View& view) {
    EXPECT_THAT(view.read(refs[0]), ElementsAre(2, 2));
    EXPECT_ERROR(invalid_ref, "", view.read(refs[1]));
  });
}

TEST_F(PartialSalvage, ADataPageIsMadeUpForByACompleteIntentionList) {
  options.strategy = Strategy::intention_list;
  const auto cold = create_many<Blob<4096>>(open(), 1, {1})[0];
  const Ref<Number> hot = create_many<Number>(open(), 1, 1)[0];
  bool armed = false;
  const auto die_before_the_image = [&](const IoCall& call, const auto& proceed) {
    if (armed && call.kind == IoCall::Kind::write && call.file == detail::image_name) kill_self();
    return proceed(call);
  };
  crash_after(
      [&](const Region& region) {
        armed = true;
        region.atomically([&](Transaction& tx) { tx.write(hot) = 2; });
      },
      intercepted(die_before_the_image));
  ImageLayout layout{path()};
  for (const ObjectId id : {id_of(cold), id_of(hot)}) spoil(layout.data(id));
  salvage();
  EXPECT_THAT(losses(), ElementsAre(HasSubstr("1 object with no known name")));
  EXPECT_EQ(open_copy().read([&](const View& view) { return view.read(hot); }), 2);
}

TEST_F(PartialSalvage, APageOfOnlyTheNewestRootGivesWhicheverStateHasMoreObjects) {
  options.strategy = Strategy::shadow_paging;
  for (const std::size_t added : {0U, 10U}) {
    fs::remove_all(path());
    const Ref<Number> ref = create_many<Number>(open(), 1, 1)[0];
    crash_after([&](const Region& region) {
      region.atomically([&](Transaction& tx) {
        tx.write(ref) = 2;
        for (std::size_t i = 0; i < added; ++i) tx.create<Blob<100>>();
      });
    });
    spoil(ImageLayout{path()}.data(id_of(ref)));
    salvage();
    EXPECT_EQ(report.is_consistent, added == 0);
    EXPECT_EQ(report.copy.objects, added == 0 ? 1 : added);
    EXPECT_EQ(report.lost, added == 0 ? "any commits after 2" : "");
    EXPECT_THAT(report.damage, Contains(HasSubstr(added == 0 ? "the copy is the consistent state"
                                                             : "salvage without --partial")));
  }
}

TEST_F(PartialSalvage, BothRootsLeaveNothingToProve) {
  set(open(), "x", 1);
  for (const std::uint64_t offset : {std::size_t{0}, page_bytes}) spoil(offset);
  EXPECT_ERROR(corrupt, "nothing in", salvage());
  EXPECT_FALSE(fs::exists(saved()));
}

// SHMTX_SALVAGE_SEED runs another seed, and then damages every page instead of a sample.
TEST_F(PartialSalvage, AnyPages) {
  const char* const chosen = std::getenv("SHMTX_SALVAGE_SEED");
  const std::uint64_t seed = chosen != nullptr ? std::stoull(chosen) : 20261220;
  fmt::print("SHMTX_SALVAGE_SEED={}\n", seed);
  std::mt19937_64 random{seed};
  std::vector<std::uint64_t> pages = build().used_pages();
  std::ranges::shuffle(pages, random);
  const std::string whole = read_file(image());
  for (std::size_t i = 0; i < (chosen != nullptr ? pages.size() : 12) && !HasFailure(); ++i) {
    write_file(image(), whole);
    const std::uint64_t unreadable = pages[i] + random() % 8 * 512;
    SCOPED_TRACE(fmt::format("offset {} cannot be read", unreadable));
    // Every fourth time, other pages are overwritten too.
    for (int more = i % 4 == 0 ? 2 : 0; more > 0; --more) spoil(pages[random() % pages.size()]);
    salvage_and_compare(with_bad_sector({detail::image_name, unreadable}));
    EXPECT_THAT(report.damage, testing::Not(IsEmpty()));
  }
}

}  // namespace
}  // namespace shmtx::test::partial_salvage
