// Roots, page trees, the catalog, logs, intention lists, names and containers, through recovery.
//
// The input picks a crashed region and overwrites words that are in use in its files. Checksums are
// switched off, so the damage reaches the parsers behind them. Recovery may refuse with an `Error`,
// or must give memory that is sound, and in which using a container gives at worst an `Error`.
#include <fuzzer/FuzzedDataProvider.h>

#include <map>
#include <shmtx/shmtx.hpp>

#include "admin/audit.hpp"
#include "fuzz.hpp"
#include "runtime/region/open.hpp"
#include "runtime/transaction/handles.hpp"
#include "storage/overlay.hpp"

// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" std::uint64_t XXH3_64bits_withSeed(const void* /*bytes*/, std::size_t /*size*/,
                                              std::uint64_t /*seed*/) {
  return 0;
}

namespace shmtx::fuzz {
namespace {

using detail::Caching;

struct Specimen {
  std::map<std::string, std::vector<std::byte>> files;
  std::vector<std::pair<std::string, std::size_t>> words_in_use;
};

std::vector<std::byte> contents_of(detail::Directory& directory, const std::string& name) {
  const auto file = directory.open(name, Caching::buffered);
  std::vector<std::byte> contents(file->size());
  file->read(0, contents);
  return contents;
}

using Labels = Map<std::string, std::uint64_t>;

/// Long, to need several nodes, and of zeros, which the input does not spend itself on.
std::string label(std::uint64_t number) { return std::string(400, '\0') + std::to_string(number); }

void fill_containers(Transaction& tx) {
  for (std::uint64_t i = 0; i < 130; ++i) {
    Vector<std::uint64_t>::root(tx, "vector").push_back(tx, i % 64 == 0 ? 1 : 0);
    if (i < 12) Labels::root(tx, "labels").put(tx, label(i), i);
    if (i < 3) Queue<std::string>::root(tx, "queue").push(tx, "item");
  }
}

void use_containers(const Region& region) {
  const auto attempt = [&](auto use) {
    try {
      Transaction tx = region.begin({.timeout = std::chrono::milliseconds{0}});
      use(tx);
    } catch (const Error&) {
      // Any code will do.
    }
  };
  attempt([&](Transaction&) { region.stats(); });
  attempt([](Transaction& tx) {
    const Labels labels = Labels::root(tx, "labels");
    // Keys that are out of order can make a scan go round.
    for (const auto& range : {labels.all(tx), labels.all(tx).reversed()}) {
      for (const auto& [key, value] : range | std::views::take(20)) labels.get(tx, key);
    }
    for (std::uint64_t i = 0; i < 12; ++i) {
      labels.put(tx, label(i + 50), i);
      labels.erase(tx, label(i));
    }
    labels.destroy(tx);
  });
  attempt([](Transaction& tx) {
    const auto vector = Vector<std::uint64_t>::root(tx, "vector");
    vector.push_back(tx, vector.get(tx, 0));
    for (int i = 0; i < 10; ++i) vector.pop_back(tx);
    vector.destroy(tx);
  });
  attempt([](Transaction& tx) {
    const auto queue = Queue<std::string>::root(tx, "queue");
    queue.push(tx, queue.try_pop(tx).value_or(""));
    queue.destroy(tx);
  });
}

Specimen crashed_region(Strategy strategy) {
  auto empty = detail::overlay(nullptr);
  detail::create_region_files(*empty, {static_cast<std::uint8_t>(strategy), 0}, 8192);
  const Region region = detail::open_privately(std::move(empty));
  for (const char* name : {"a", "b", "c"}) {
    region.atomically([&](Transaction& tx) {
      tx.destroy(tx.root<std::array<char, 5000>>(name));
      tx.write(tx.root<int>(name)) = 1;
    });
  }
  region.atomically(fill_containers);
  detail::Branch branch{region, {"global", 1}, {}};
  branch.run(
      [](Transaction& tx) { tx.write(tx.root<int>("a")) = tx.write(tx.root<int>("new")) = 2; });
  branch.prepare("note");

  Specimen specimen;
  detail::Directory& directory = detail::Handles::engine(region).store().directory();
  for (const std::string& name : directory.list())
    specimen.files[name] = contents_of(directory, name);
  if (strategy == Strategy::intention_list) {
    // Brings the discarded list back: its page count, and a root sequence that is ahead.
    std::byte* header = specimen.files[detail::intentions_name].data();
    detail::store<std::uint64_t>(header + 24,
                                 specimen.files[detail::intentions_name].size() / 4096 - 2);
    detail::store<std::uint64_t>(header + 32, 1000);
  }
  for (const auto& [name, contents] : specimen.files) {
    for (std::size_t at = 0; at < contents.size(); at += 8) {
      const bool follows_a_value = at >= 8 && detail::load<std::uint64_t>(&contents[at - 8]) != 0;
      if (follows_a_value || detail::load<std::uint64_t>(&contents[at]) != 0)
        specimen.words_in_use.emplace_back(name, at);
    }
  }
  return specimen;
}

void try_input(FuzzedDataProvider input) {
  static const std::array specimens{crashed_region(Strategy::wal),
                                    crashed_region(Strategy::intention_list),
                                    crashed_region(Strategy::shadow_paging)};
  const Specimen& specimen =
      specimens[input.ConsumeIntegralInRange<std::size_t>(0, specimens.size() - 1)];
  const bool salvage = input.ConsumeBool();
  auto files = specimen.files;
  while (input.remaining_bytes() > 0) {
    const auto& [name, at] = specimen.words_in_use[input.ConsumeIntegralInRange<std::size_t>(
        0, specimen.words_in_use.size() - 1)];
    files[name][at + input.ConsumeIntegralInRange<std::size_t>(0, 7)] =
        std::byte{input.ConsumeIntegral<std::uint8_t>()};
  }

  auto directory = detail::overlay(nullptr, {.largest_file_bytes = 16 << 20});
  for (const auto& [name, contents] : files) {
    directory->create(name, Caching::buffered)->write(0, contents, detail::WriteMode::cached);
  }
  try {
    const Region region = detail::open_privately(std::move(directory), {.salvage = salvage});
    insist(audit_memory(detail::Latch{detail::Handles::engine(region).memory(), {}}).empty());
    use_containers(region);
  } catch (const Error& error) {
    insist(error.code() == Errc::corrupt || error.code() == Errc::incompatible ||
           error.code() == Errc::no_space);
  }
}

}  // namespace
}  // namespace shmtx::fuzz

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  shmtx::fuzz::try_input({data, size});
  return 0;
}
