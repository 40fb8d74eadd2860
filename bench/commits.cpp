// Durable commits by their shape: the four strategies, and io_uring against plain system calls.
#include <csignal>

#include <shmtx/shmtx.hpp>

#include "base/option_names.hpp"
#include "load.hpp"
#include "runtime/region/open.hpp"

namespace shmtx::bench {
namespace {

struct Shape {
  std::size_t object_bytes;
  std::size_t objects_per_commit;
  std::size_t processes;

  std::string name() const {
    const std::string size = object_bytes < 1024 ? fmt::format("{} B", object_bytes)
                                                 : fmt::format("{} KiB", object_bytes >> 10);
    return fmt::format("{} x {}, {} proc", objects_per_commit, size, processes);
  }
};

constexpr std::array shapes{Shape{64, 1, 1},      Shape{4096, 1, 1},     Shape{64 << 10, 1, 1},
                            Shape{1 << 20, 1, 1}, Shape{1 << 20, 16, 1}, Shape{64, 100, 1},
                            Shape{64, 10'000, 1}, Shape{64, 100'000, 1}, Shape{64, 1, 8},
                            Shape{64, 1, 64}};

/// Each commit overwrites the whole of a run of neighbouring objects, from a random place on.
template <std::size_t Size>
class Overwrites {
  using Object = std::array<std::uint64_t, Size / 8>;

 public:
  Overwrites(const Plan& plan, const Shape& shape, Strategy strategy, bool io_uring)
      : plan_(plan), shape_(shape), strategy_(strategy), io_uring_(io_uring) {
    shape_.objects_per_commit = plan.scaled(shape.objects_per_commit);
  }

  Figures run() {
    const test::Shared<std::array<Ref<Object>, most_objects>> refs;
    const std::size_t count = std::max(plan_.scaled(std::min((8U << 20) / Size, least_objects)),
                                       shape_.objects_per_commit);
    objects_ = std::span{*refs}.first(count);
    const test::Shared<std::array<double, 5>> measured;
    // It dies with the region open, so that there is something to recover.
    test::Process driver{[&] {
      *measured = drive();
      test::kill_self();
    }};
    require(driver.wait() == -SIGKILL, "the commits succeed");

    std::optional<Region> region;
    const Seconds recovery = time_of([&] { region = open(false); });
    region->read([&](const View& view) {
      for (const Ref<Object> ref : objects_)
        require(view.read(ref).front() == view.read(ref).back(), "objects are whole");
    });
    const auto [per_second, p50, p99, forces, amplification] = *measured;
    return {{"per_second", per_second},
            {"p50_us", p50},
            {"p99_us", p99},
            {"forces_per_commit", forces},
            {"written_per_byte", amplification},
            {"recovery_ms", recovery.count() * 1000}};
  }

 private:
  static constexpr std::size_t least_objects = 10'000;
  static constexpr std::size_t most_objects = 100'000;

  Region open(bool background_threads) const {
    detail::Environment environment{.background_threads = background_threads};
    // As they are in a region that has been in use for a while.
    if (!plan_.quick && (strategy_ == Strategy::wal || strategy_ == Strategy::automatic)) {
      environment.tuning.first_log_bytes = environment.tuning.log_limit_bytes;
    }
    environment.open_directory = [this](const auto& path, detail::DirectoryOptions options) {
      options.use_io_uring = io_uring_;
      return detail::open_directory(path, options);
    };
    return detail::open_region(scratch_.path(), scratch_.options(strategy_), environment);
  }

  std::array<double, 5> drive() {
    const Region& region = kept_.emplace(open(false));
    region.atomically([&](Transaction& tx) {
      for (Ref<Object>& ref : objects_) ref = tx.create<Object>();
    });
    Stats before;
    Stats after;
    Figures figures = run_load({.workers = shape_.processes,
                                .window = plan_.window(0.15),
                                .at_start = [&] { before = region.stats(); },
                                .at_end = [&] { after = region.stats(); }},
                               [&] { return committer(); });
    const auto commits = static_cast<double>(after.commits - before.commits);
    require(commits == figures["operations"], "every operation is a commit");
    return {figures["per_second"], figures["p50_us"], figures["p99_us"],
            static_cast<double>(after.forces - before.forces) / commits,
            static_cast<double>(after.written_bytes - before.written_bytes) / commits /
                static_cast<double>(Size * shape_.objects_per_commit)};
  }

  Operation committer() const {
    const auto region = std::make_shared<Region>(open(true));
    // So that the page faults of a new process are not what is measured.
    region->read([&](const View& view) {
      for (const Ref<Object> ref : objects_) view.read(ref);
    });
    return [this, region](Dice& dice) {
      const std::size_t first = dice.below(objects_.size());
      region->atomically([&](Transaction& tx) {
        for (std::size_t i = 0; i < shape_.objects_per_commit; ++i) {
          Object& object = tx.write(objects_[(first + i) % objects_.size()]);
          object.fill(object[0] + 0x0101010101010101);
        }
      });
    };
  }

  Plan plan_;
  Shape shape_;
  Strategy strategy_;
  bool io_uring_;
  test::Scratch scratch_;
  std::span<Ref<Object>> objects_;
  std::optional<Region> kept_;
};

Figures overwrite(const Plan& plan, const Shape& shape, Strategy strategy, bool io_uring) {
  switch (shape.object_bytes) {
    case 64:
      return Overwrites<64>{plan, shape, strategy, io_uring}.run();
    case 4096:
      return Overwrites<4096>{plan, shape, strategy, io_uring}.run();
    case 64 << 10:
      return Overwrites<64 << 10>{plan, shape, strategy, io_uring}.run();
    default:
      return Overwrites<1 << 20>{plan, shape, strategy, io_uring}.run();
  }
}

}  // namespace

Table strategy_table(const Plan& plan) {
  Table table{"strategies", plan.turns(5), {}};
  for (const Shape& shape : shapes) {
    for (const Strategy strategy : detail::every_strategy) {
      table.cells.push_back({shape.name(), std::string{detail::name_of(strategy)},
                             [=] { return overwrite(plan, shape, strategy, true); }});
    }
  }
  return table;
}

Table back_end_table(const Plan& plan) {
  Table table{"back ends", plan.turns(3), {}};
  for (const auto& [shape, strategy] :
       {std::pair{shapes[0], Strategy::wal}, std::pair{shapes[3], Strategy::wal},
        std::pair{shapes[9], Strategy::wal}, std::pair{shapes[5], Strategy::shadow_paging}}) {
    for (const bool io_uring : {true, false}) {
      table.cells.push_back({fmt::format("{}: {}", detail::name_of(strategy), shape.name()),
                             io_uring ? "io_uring" : "system calls",
                             [plan, given = shape, chosen = strategy, io_uring] {
                               return overwrite(plan, given, chosen, io_uring);
                             }});
    }
  }
  return table;
}

}  // namespace shmtx::bench
