#include <bit>

#include "support/region_test.hpp"

namespace shmtx::test {
namespace {

SUITE_FOR_EACH_STRATEGY(Objects);

struct Point {
  std::int32_t x = 3;
  std::int32_t y = 4;
};
struct Euros {
  static constexpr std::string_view type_name = "euros";
  std::int64_t cents;
};
struct Dollars {
  static constexpr std::string_view type_name = "dollars";
  std::int64_t cents;
};
struct ListNode {
  Ref<ListNode> next;
  Number value;
};

static_assert(sizeof(Ref<Point>) == 8 && std::is_trivially_copyable_v<Ref<Point>>);
static_assert(!Ref<Point>{} && Ref<Point>{} == Ref<Point>{});

TEST_P(Objects, RootIsValueInitialisedOnceAndOutlivesTheProcess) {
  open().atomically([](Transaction& tx) {
    EXPECT_EQ(tx.find<Point>("p"), std::nullopt);
    tx.write(tx.root<Point>("p")).y += 10;
    EXPECT_EQ(tx.root<Point>("p"), tx.find<Point>("p"));
  });
  const Point point =
      open().atomically([](Transaction& tx) { return tx.read(tx.root<Point>("p")); });
  EXPECT_EQ(point.x, 3);
  EXPECT_EQ(point.y, 14);
}

TEST_P(Objects, RefsStoredInObjectsSurviveReopening) {
  open().atomically([](Transaction& tx) {
    Ref<ListNode>& head = tx.write(tx.root<Ref<ListNode>>("head"));
    for (Number i = 1; i <= 100; ++i) head = tx.create(ListNode{head, i});
  });
  const Number sum = open().read([](const View& view) {
    Number total = 0;
    for (auto at = view.read(*view.find<Ref<ListNode>>("head")); at; at = view.read(at).next) {
      total += view.read(at).value;
    }
    return total;
  });
  EXPECT_EQ(sum, 5050);
}

template <std::size_t Size>
void check_size(const std::function<Region()>& open) {
  const auto ref = open().atomically([](Transaction& tx) {
    const auto made = tx.create<Blob<Size>>();
    std::memset(&tx.write(made), 0x5a, Size);
    return made;
  });
  open().atomically([&](Transaction& tx) { tx.write(ref)[Size / 2] = 1; });
  open().read([&](const View& view) {
    std::vector<unsigned char> expected(Size, 0x5a);
    expected[Size / 2] = 1;
    EXPECT_EQ(std::memcmp(&view.read(ref), expected.data(), Size), 0) << Size;
  });
}

TEST_P(Objects, SizesFromOneByteToTheLimit) {
  const auto opener = [&] { return open(); };
  check_size<1>(opener);
  check_size<13>(opener);
  check_size<4097>(opener);
  check_size<32769>(opener);
  check_size<limits::object_bytes>(opener);
  EXPECT_THAT(audit(open()), IsEmpty());
}

TEST_P(Objects, AlignmentIsKept) {
  struct alignas(256) Aligned {
    int value;
  };
  const auto is_aligned = [](const Aligned& object) {
    return reinterpret_cast<std::uintptr_t>(&object) % 256 == 0;
  };
  const auto refs = create_many(open(), 5, Aligned{7});
  open().atomically([&](Transaction& tx) {
    for (const Ref<Aligned> ref : refs) {
      EXPECT_TRUE(is_aligned(tx.read(ref)));
      EXPECT_TRUE(is_aligned(tx.write(ref)));
      EXPECT_EQ(tx.read(ref).value, 7);
    }
  });
}

TEST_P(Objects, ADestroyedTargetIsDetectedAfterItsEntryIsReused) {
  Ref<Number> stale;
  {
    const Region region = open();
    stale = create_many<Number>(region, 1)[0];
    region.atomically([&](Transaction& tx) {
      tx.destroy(stale);
      EXPECT_ERROR(invalid_ref, "destroyed", tx.read(stale));
      EXPECT_ERROR(invalid_ref, "destroyed", tx.destroy(stale));
    });
  }
  const Region region = open();
  const Ref<Number> successor = create_many<Number>(region, 1)[0];
  EXPECT_EQ(std::bit_cast<std::uint64_t>(successor) << 32, std::bit_cast<std::uint64_t>(stale)
                                                               << 32);
  EXPECT_ERROR(invalid_ref, "destroyed", region.read([&](const View& view) { view.read(stale); }));
  EXPECT_ERROR(invalid_ref, "destroyed",
               region.atomically([&](Transaction& tx) { tx.write(stale); }));
}

TEST_P(Objects, ARefOrHandleOfAnotherRegionIsInvalid) {
  const auto fill = [](Transaction& tx) {
    return std::pair{tx.create<Number>(), Map<int, int>::root(tx, "map")};
  };
  const auto foreign = Region::open(scratch / "other", options).atomically(fill);
  open().atomically(fill);
  open().atomically([&](Transaction& tx) {
    EXPECT_ERROR(invalid_ref, "another region's", tx.write(foreign.first));
    EXPECT_ERROR(invalid_ref, "another region's", foreign.second.put(tx, 1, 1));
    EXPECT_ERROR(invalid_ref, "another region's", foreign.second.destroy(tx));
  });
}

TEST_P(Objects, AnyBitsAreSafeAsARef) {
  const Region region = open();
  Ref<Number> aborted;
  EXPECT_THROW(region.atomically([&](Transaction& tx) {
    aborted = tx.create<Number>(1);
    throw Abort{};
  }),
               Abort);
  create_many<Number>(region, 1);
  region.atomically([&](Transaction& tx) {
    EXPECT_ERROR(invalid_ref, "null", tx.read(Ref<Number>{}));
    EXPECT_ERROR(invalid_ref, "never committed", tx.read(aborted));
    for (const std::uint64_t bits : {~0UL, 1UL << 32, 0x1'7fff'ffffUL, 0x1'0000'5000UL, 5UL}) {
      EXPECT_ERROR(invalid_ref, "region", tx.write(std::bit_cast<Ref<Number>>(bits)));
    }
    const auto the_runtimes_own = std::bit_cast<Ref<std::uint64_t>>(0x1'0000'0001UL);
    EXPECT_ERROR(type_mismatch, "internal", tx.write(the_runtimes_own));
    at(tx, "still usable") = 1;
  });
  EXPECT_EQ(get(region, "still usable"), 1);
}

TEST_P(Objects, TypesDifferBySizeAlignmentKindAndDeclaredName) {
  struct Renamed {
    std::int32_t a, b;
  };
  open().atomically([](Transaction& tx) {
    tx.root<Number>("n");
    tx.root<Euros>("price");
    tx.root<Point>("point");
  });
  open().atomically([](Transaction& tx) {
    EXPECT_ERROR(type_mismatch, "'n'", tx.root<std::int32_t>("n"));
    EXPECT_ERROR(type_mismatch, "unsigned", tx.find<std::uint64_t>("n"));
    EXPECT_ERROR(type_mismatch, "floating", tx.find<double>("n"));
    EXPECT_ERROR(type_mismatch, "Ref", tx.find<Ref<Number>>("n"));
    EXPECT_ERROR(type_mismatch, "'dollars'", tx.find<Dollars>("price"));
    EXPECT_ERROR(type_mismatch, "aligned to 1", tx.find<Blob<8>>("point"));
    const auto forged = std::bit_cast<Ref<Dollars>>(*tx.find<Euros>("price"));
    EXPECT_ERROR(type_mismatch, "another type_name", tx.read(forged));
    EXPECT_ERROR(type_mismatch, "another type_name", tx.destroy(forged));
    EXPECT_EQ(tx.read(*tx.find<Renamed>("point")).b, 4);
  });
}

TEST_P(Objects, NamesAreAnyBytesAndStayTextInMessages) {
  const std::string odd{"a\0\x1b[31m\xff\xc3\xa9", 10};
  const Region region = open();
  set(region, odd, 1);
  set(region, "", 2);
  EXPECT_EQ(get(region, odd), 1);
  EXPECT_EQ(get(region, "a"), 0);
  EXPECT_EQ(get(region, ""), 2);
  EXPECT_ERROR(type_mismatch, "'a\\x00\\x1b[31m\\xff\xc3\xa9'",
               region.read([&](const View& view) { view.find<char>(odd); }));
}

TEST_P(Objects, DestroyingANamedObjectFreesTheNameAndLeavesTheOthers) {
  constexpr Number count = 6000;
  const Region region = open();
  region.atomically([](Transaction& tx) {
    for (Number i = 0; i < count; ++i) at(tx, std::to_string(i)) = i + 1;
  });
  for (const Number parity : {0, 1}) {
    region.atomically([&](Transaction& tx) {
      for (Number i = parity; i < count; i += 2) tx.destroy(*tx.find<Number>(std::to_string(i)));
    });
    region.read([&](const View& view) {
      for (Number i = 0; i < count; ++i) {
        ASSERT_EQ(get(view, std::to_string(i)), i % 2 > parity ? i + 1 : 0);
      }
    });
  }
  EXPECT_EQ(region.stats().objects, 0U);
  region.atomically([](Transaction& tx) { EXPECT_EQ(tx.read(tx.root<Point>("7")).x, 3); });
}

TEST_P(Objects, FreedSpaceIsReusedForOtherSizes) {
  const Region region = open();
  const auto churn = [&]<std::size_t Size>(Blob<Size> value) {
    const auto refs = create_many(region, (1 << 20) / (Size + 32), value);
    region.atomically([&](Transaction& tx) {
      for (const auto ref : refs) tx.destroy(ref);
    });
    tidy(region);
  };
  churn(Blob<40>{});
  const std::uint64_t first = region.stats().memory_bytes;
  for (int round = 0; round < 3; ++round) {
    churn(Blob<700>{});
    churn(Blob<5000>{});
    churn(Blob<70000>{});
  }
  EXPECT_LE(region.stats().memory_bytes, first + first / 10);
  EXPECT_THAT(audit(region), IsEmpty());
}

TEST_P(Objects, ARefToACreationThatCameToNothingStaysInvalidAfterARestart) {
  using Pair = std::array<Ref<Number>, 2>;
  open().atomically([](Transaction& tx) {
    Pair& stale = tx.write(tx.root<Pair>("stale"));
    tx.destroy(stale[0] = tx.create<Number>());
    Ref<Number> rolled_back;
    EXPECT_THROW(tx.nested([&](Transaction& child) {
      rolled_back = child.create<Number>();
      throw Abort{};
    }),
                 Abort);
    stale[1] = rolled_back;
  });
  const Region region = open();
  create_many<Number>(region, 4);
  region.read([](const View& view) {
    for (const Ref<Number> ref : view.read(*view.find<Pair>("stale")))
      EXPECT_ERROR(invalid_ref, "", view.read(ref));
  });
}

}  // namespace
}  // namespace shmtx::test
