// What a partial salvage keeps of a container, for each of its parts that can be lost.
#include "admin/salvage/salvage_fixture.hpp"
#include "runtime/transaction/stored_type.hpp"

namespace shmtx::test::partial_salvage {
namespace {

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
  const auto key_for = [](Number i) { return fmt::format("{}{:04}", std::string(600, 'k'), i); };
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
      constexpr Number first_split = 75;
      for (Number i = 0; i < first_split; ++i) numbers.put(tx, i, i);
      const Numbers other = hide_another ? Numbers::create(tx) : numbers;
      for (Number i = first_split; i < 1000; ++i) numbers.put(tx, i, i);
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

struct Person {
  std::string name;
};
SHMTX_RECORD(Person, name);

TEST_F(PartialSalvage, RecordsOutliveTheLossOfTheirDescriptionOrOfAnyOtherPage) {
  using People = Map<std::pair<int, int>, Person>;
  constexpr int count = 600;
  open().atomically([](Transaction& tx) {
    for (int i = 0; i < count; ++i) People::root(tx, "people").put(tx, {i, i}, {std::to_string(i)});
  });
  ImageLayout layout{path()};
  const std::string whole = read_file(image());
  const std::uint64_t description = layout.data(layout.nth(detail::description_type, 0));
  std::vector<std::uint64_t> places = layout.used_pages();
  places.push_back(description);
  for (const std::uint64_t place : places) {
    write_file(image(), whole);
    spoil(place);
    salvage();
    SCOPED_TRACE(testing::PrintToString(losses()));
    open_copy().atomically([&](Transaction& tx) {
      const People people = People::root(tx, "people");
      for (const auto& [key, person] : people.all(tx))
        ASSERT_EQ(person.name, std::to_string(key.first));
      EXPECT_TRUE(people.size(tx) == count || !report.losses.empty());
      if (place == description) {
        EXPECT_GT(people.size(tx), count / 2U);
        EXPECT_THAT(losses(), Contains(HasSubstr("the description of its type")));
      }
      people.put(tx, {0, 0}, {});
      people.destroy(tx);
    });
  }
}

}  // namespace
}  // namespace shmtx::test::partial_salvage
