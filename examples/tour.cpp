// The snippets of docs/guide.md, run and checked.
#include <shmtx/shmtx.hpp>

#include "example.hpp"

namespace {

using namespace std::chrono_literals;
using example::check;

void objects(const shmtx::Region& region) {
  struct Note {
    shmtx::Ref<Note> next;  // objects link by Ref, never by pointer
    std::array<char, 56> text;
  };

  region.atomically([](shmtx::Transaction& tx) {
    auto& first = tx.write(tx.root<shmtx::Ref<Note>>("notes"));  // named; null at first
    first = tx.create(Note{first, {"buy bolts"}});               // unnamed
  });

  const std::string text = region.atomically([](shmtx::Transaction& tx) {
    auto& first = tx.write(tx.root<shmtx::Ref<Note>>("notes"));
    const Note note = tx.read(first);
    tx.destroy(std::exchange(first, note.next));
    return std::string{note.text.data()};  // return values, not references
  });
  check(text == "buy bolts", "the note came back wrong");
}

void durability(const shmtx::Region& region) {
  for (int i = 0; i < 1000; ++i) {
    region.atomically({.durability = shmtx::Durability::deferred},
                      [](shmtx::Transaction& tx) { ++tx.write(tx.root<int>("hits")); });
  }
  region.flush();  // now all of them are on disk

  shmtx::Transaction tx = region.begin({.timeout = 500ms});
  const int hits = std::exchange(tx.write(tx.root<int>("hits")), 0);
  tx.commit();  // throws Errc::conflict rather than running anything again
  check(hits == 1000, "a hit was lost");
}

void containers(const shmtx::Region& region) {
  std::string listed;
  using Stock = shmtx::Map<std::string, std::int64_t>;
  region.atomically([](shmtx::Transaction& tx) {
    const Stock stock = Stock::root(tx, "stock");
    stock.put(tx, "bolt", 40);
    stock.put(tx, "anchor", 2);
    stock.put(tx, "nut", stock.get(tx, "nut").value_or(0) + 5);
    shmtx::Vector<std::string>::root(tx, "history").push_back(tx, "restocked");
  });

  region.read([&](const shmtx::View& view) {
    const Stock stock = *Stock::find(view, "stock");
    for (const auto& [name, count] : stock.range(view, "a", "c").reversed()) {
      listed += fmt::format("{} {};", name, count);  // bolt 40;anchor 2;
    }
  });
  check(listed == "bolt 40;anchor 2;", "the range is wrong");
}

void waiting(const shmtx::Region& region) {
  using Jobs = shmtx::Queue<int>;
  region.atomically([](shmtx::Transaction& tx) { Jobs::root(tx, "routine").push(tx, 7); });
  const int job = region.atomically({.timeout = 5s}, [](shmtx::Transaction& tx) {
    return tx.or_else(
        [](shmtx::Transaction& first) { return Jobs::root(first, "urgent").pop(first); },
        [](shmtx::Transaction& second) { return Jobs::root(second, "routine").pop(second); });
  });
  check(job == 7, "the wrong job was taken");
}

}  // namespace

int main() {
  return example::run([](const std::filesystem::path& directory) {
    const shmtx::Region region = shmtx::Region::open(directory);
    objects(region);
    durability(region);
    containers(region);
    waiting(region);
    fmt::print("every snippet did what the guide says\n");
  });
}
