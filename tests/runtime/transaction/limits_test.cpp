#include <unistd.h>

#include <csignal>

#include "nested/workspace.hpp"
#include "support/region_test.hpp"

namespace shmtx::test {
namespace {

class Limits : public OneRegion {};

TEST_F(Limits, ObjectSizeAndNameLength) {
  const Region region = open();
  const std::string longest(limits::name_bytes, 'n');
  region.atomically([&](Transaction& tx) {
    EXPECT_ERROR(limit_exceeded, "16777217 bytes", tx.create<Blob<limits::object_bytes + 1>>());
    EXPECT_ERROR(limit_exceeded, "16777217 bytes", tx.root<Blob<limits::object_bytes + 1>>("big"));
    EXPECT_ERROR(limit_exceeded, "1025 bytes", tx.root<Number>(longest + "n"));
    at(tx, longest) = 1;
  });
  EXPECT_EQ(get(region, longest), 1);
  EXPECT_EQ(region.stats().objects, 2U);
}

TEST_F(Limits, OpenTransactions) {
  const Region region = open();
  std::vector<Transaction> all;
  all.reserve(limits::open_transactions);
  for (std::size_t i = 0; i < limits::open_transactions; ++i) all.push_back(region.begin());
  EXPECT_ERROR(limit_exceeded, "2048 open transactions", set(region, "x", 1));
  EXPECT_ERROR(limit_exceeded, "2048 open transactions", get(region, "x"));
  at(all.back(), "x") = 1;
  all.back().commit();
  EXPECT_EQ(get(region, "x"), 1);
}

TEST_F(Limits, TransactionBytesCountWritesAndNotDestructions) {
  std::byte untouched{};
  detail::Workspace workspace;
  auto largest_new_object = [&, id = 0UL]() mutable -> detail::Access& {
    return workspace.add(
        {.id = detail::ObjectId{++id}, .copy = &untouched, .size = limits::object_bytes});
  };
  for (std::size_t i = 0; i < limits::transaction_bytes / limits::object_bytes; ++i) {
    workspace.write(largest_new_object());
  }
  EXPECT_ERROR(limit_exceeded, "1024 MiB", workspace.write(largest_new_object()));
  EXPECT_NO_THROW(workspace.destroy(largest_new_object()));
}

// The sanitizers would take minutes and gigabytes over the rest.
#if !SHMTX_SANITIZED

TEST_F(Limits, TransactionObjects) {
  Transaction tx = open().begin();
  for (std::size_t i = 0; i < limits::transaction_objects; ++i) tx.create<char>();
  EXPECT_ERROR(limit_exceeded, "4000000 objects", tx.create<char>());
}

TEST_F(Limits, AttachedProcesses) {
  set(open(), "count", 0);
  const Steps steps;
  std::vector<Process> attached;
  attached.reserve(limits::attached_processes);
  for (std::size_t i = 0; i < limits::attached_processes; ++i) {
    attached.emplace_back([&] {
      const Region region = open();
      region.atomically(deferred, [](Transaction& tx) { ++at(tx, "count"); });
      steps.advance();
      ::pause();
    });
  }
  steps.await(limits::attached_processes);
  EXPECT_ERROR(limit_exceeded, "512 processes", open());
  attached.back().kill();
  EXPECT_EQ(get(open(), "count"), limits::attached_processes);
}

SUITE_FOR_EACH_STRATEGY(LargeTransactions);

TEST_P(LargeTransactions, ChangeAMillionObjects) {
  constexpr std::size_t count = 1'000'000;
  const auto refs = create_many<Number>(open(), count);
  Process writer{[&] {
    const Region region = open();
    region.atomically([&](Transaction& tx) {
      for (std::size_t i = 0; i < count; ++i) tx.write(refs[i]) = static_cast<Number>(i);
    });
    kill_self();
  }};
  ASSERT_EQ(writer.wait(), -SIGKILL);
  open().read([&](const View& view) {
    std::size_t right = 0;
    while (right < count && std::cmp_equal(view.read(refs[right]), right)) ++right;
    EXPECT_EQ(right, count);
  });
}

TEST_P(LargeTransactions, Change256MiB) {
  using Largest = Blob<limits::object_bytes>;
  Process writer{[&] {
    const Region region = open();
    region.atomically([](Transaction& tx) {
      for (int i = 0; i < 16; ++i) {
        std::memset(&tx.write(tx.root<Largest>(std::to_string(i))), i + 1, sizeof(Largest));
      }
    });
    kill_self();
  }};
  ASSERT_EQ(writer.wait(), -SIGKILL);
  const Region region = open();
  region.read([](const View& view) {
    for (int i = 0; i < 16; ++i) {
      const Largest& object = view.read(*view.find<Largest>(std::to_string(i)));
      EXPECT_EQ(object[0], i + 1);
      EXPECT_EQ(std::memcmp(object.data(), &object[1], sizeof(Largest) - 1), 0);
    }
  });
  set(region, "x", 1);
  tidy(region);
  EXPECT_LT(region.stats().disk_bytes, 2.5 * (256 << 20)) << "the log gives its room back";
}

#endif

}  // namespace
}  // namespace shmtx::test
