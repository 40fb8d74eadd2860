// One test for each kind of page that only a partial salvage can do without, and one that damages
// pages at random.
#include <random>

#include "admin/salvage/salvage_fixture.hpp"

namespace shmtx::test::partial_salvage {
namespace {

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

TEST_F(PartialSalvage, TheEntriesOfNamedMapsAndQueuesAreWorkedOutFromTheirContents) {
  spoil(build().entry(id_of(model.numbers.handle)));
  salvage();
  EXPECT_THAT(losses(), Contains(HasSubstr("'numbers': the type of its keys")));
  open_copy().read([&](const View& view) {
    EXPECT_EQ(Vector<Number>::find(view, "series").value().size(view),
              model.series.contents.size());
    EXPECT_TRUE(std::ranges::equal(
        Words::find(view, "words")->all(view), model.words.contents,
        [](const auto& a, const auto& b) { return a.first == b.first && a.second == b.second; }));
    EXPECT_EQ(Queue<Number>::find(view, "jobs")->size(view), model.jobs.contents.size());
    const auto numbers = Map<std::string, Number>::find(view, "numbers");
    EXPECT_TRUE(std::ranges::equal(numbers->all(view) | std::views::values,
                                   model.numbers.contents | std::views::values));
  });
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

TEST_F(PartialSalvage, TheReferencesInABadSectorOfAnInnerPageAreFoundAgain) {
  const std::uint64_t top = build().top(Space::data);
  EXPECT_EQ(salvage_and_compare(with_bad_sector({detail::image_name, top})), 0U);
  spoil(top);
  EXPECT_EQ(salvage_and_compare(), 0U);
  EXPECT_TRUE(report.is_consistent);
}

TEST_F(PartialSalvage, AnInnerPageWithTwoBadSectorsKeepsThePagesOfItsOtherSectors) {
  const std::uint64_t top = build().top(Space::data);
  for (const std::uint64_t sector : {top + 512, top + 1024}) spoil(sector);
  EXPECT_GT(salvage_and_compare(), 0U);
  EXPECT_THAT(report.damage, Contains(HasSubstr("match the checksums that it still has")));
  EXPECT_GT(report.copy.objects, model.plain.size());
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

TEST_F(PartialSalvage, WhatASystemRootLeadsToClearsThatRoot) {
  const ObjectId lost = open().atomically([](Transaction& tx) {
    const auto ref = tx.create<Blob<3000>>(Blob<3000>{1});
    detail::write_system_root(tx, 0) = id_of(tx.create<Ref<Blob<3000>>>(ref));
    detail::write_system_root(tx, 1) = id_of(tx.create<Number>(1));
    return id_of(ref);
  });
  const auto system_roots_kept = [&] {
    salvage();
    EXPECT_THAT(losses(), Contains(HasSubstr("outcomes of global transactions")));
    return open_copy().read([](const View& view) {
      return std::array{detail::read_system_root(view, 0) != ObjectId::null,
                        detail::read_system_root(view, 1) != ObjectId::null};
    });
  };
  ImageLayout layout{path()};
  spoil(layout.data(lost));
  EXPECT_THAT(system_roots_kept(), ElementsAre(false, true));
  spoil(layout.data(detail::built_in_object(detail::name_buckets)));
  EXPECT_THAT(system_roots_kept(), ElementsAre(false, false));
}

TEST_F(PartialSalvage, ANameNodeCostsOnlyItsNameAndKeepsTheNamesBelowIt) {
  ImageLayout layout = build();
  spoil(layout.data(layout.nth(detail::name_type, 150)));
  EXPECT_EQ(salvage_and_compare(), 0U);
  EXPECT_THAT(losses(), testing::Each(HasSubstr("its name")));
  EXPECT_LE(losses().size(), page_bytes / 32);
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
