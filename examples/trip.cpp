// Books a trip of several legs, all or none. When one way of getting there fails halfway, only that
// attempt is undone, and the trip falls back on another.
#include <shmtx/shmtx.hpp>

#include "example.hpp"

namespace {

using Places = shmtx::Map<std::string, int>;

struct SoldOut : std::runtime_error {
  using std::runtime_error::runtime_error;
};

void reserve(shmtx::Transaction& tx, const std::string& what) {
  const Places places = Places::root(tx, "places");
  const int left = places.get(tx, what).value_or(0);
  if (left == 0) throw SoldOut{what + " is sold out"};
  places.put(tx, what, left - 1);
  tx.on_commit([what] { fmt::print("  confirmed: {}\n", what); });
}

void book_trip(shmtx::Transaction& tx) {
  try {
    tx.nested([](shmtx::Transaction& by_air) {
      reserve(by_air, "flight to Milan");
      reserve(by_air, "flight on to Naples");  // if this throws, the first flight is given back
    });
  } catch (const SoldOut&) {
    reserve(tx, "night train to Naples");
  }
  tx.parallel([](shmtx::Transaction& child) { reserve(child, "hotel"); },
              [](shmtx::Transaction& child) { reserve(child, "ferry to Capri"); });
}

}  // namespace

int main() {
  return example::run([](const std::filesystem::path& directory) {
    const shmtx::Region region = shmtx::Region::open(directory);
    region.atomically([](shmtx::Transaction& tx) {
      const Places places = Places::root(tx, "places");
      for (const char* what : {"flight to Milan", "night train to Naples", "ferry to Capri"}) {
        places.put(tx, what, 5);
      }
      places.put(tx, "flight on to Naples", 1);
      places.put(tx, "hotel", 2);
    });

    for (int traveller = 1; traveller <= 3; ++traveller) {
      fmt::print("Traveller {}\n", traveller);
      try {
        region.atomically(book_trip);
      } catch (const SoldOut& error) {
        fmt::print("  nothing booked: {}\n", error.what());
      }
    }

    std::string left;
    region.read([&](const shmtx::View& view) {
      for (const auto& [what, count] : Places::find(view, "places")->all(view)) {
        fmt::print("{} left: {}\n", count, what);
        left += std::to_string(count);
      }
    });
    example::check(left == "30404", "an undone booking left a trace");
  });
}
