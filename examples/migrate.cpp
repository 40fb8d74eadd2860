// Changes the layout of a stored type. Each layout has a `type_name` of its own, so a program that
// expects the other gets `type_mismatch` and never misreads it.
#include <ranges>

#include <shmtx/shmtx.hpp>

#include "example.hpp"

namespace {

struct CustomerV1 {
  static constexpr std::string_view type_name = "customer 1";
  std::int32_t credit;
};

struct CustomerV2 {
  static constexpr std::string_view type_name = "customer 2";
  std::int64_t credit_cents;
  std::int64_t discount_percent;
};

using OldCustomers = shmtx::Map<int, CustomerV1>;
using Customers = shmtx::Map<int, CustomerV2>;

/// Moves one batch. Any number of processes may run it, and be killed, at any time.
bool migrate_some(shmtx::Transaction& tx) {
  const std::optional<OldCustomers> old = OldCustomers::find(tx, "customers");
  if (!old) return false;
  const Customers customers = Customers::root(tx, "customers 2");
  for (const auto& [id, customer] : old->all(tx) | std::views::take(1000)) {
    customers.put(tx, id, {.credit_cents = 100LL * customer.credit, .discount_percent = 0});
    old->erase(tx, id);
  }
  if (old->all(tx).empty()) old->destroy(tx);
  return true;
}

constexpr int customer_count = 4500;

void verify(const shmtx::View& view) {
  example::check(!OldCustomers::find(view, "customers"), "the old map is still there");
  const Customers customers = *Customers::find(view, "customers 2");
  for (int id = 0; id < customer_count; ++id) {
    example::check(customers.get(view, id).value().credit_cents == 100LL * id, "a credit is wrong");
  }
  try {
    OldCustomers::find(view, "customers 2");
    example::check(false, "the old layout still reads the new data");
  } catch (const shmtx::Error& error) {
    fmt::print("an old program would be told: {}\n", error.what());
  }
}

}  // namespace

int main() {
  return example::run([](const std::filesystem::path& directory) {
    shmtx::Region::open(directory).atomically([](shmtx::Transaction& tx) {
      const OldCustomers customers = OldCustomers::root(tx, "customers");
      for (int id = 0; id < customer_count; ++id) customers.put(tx, id, {id});
    });

    // An upgrade that stops after one batch is taken up again by the next start.
    shmtx::Region::open(directory).atomically(migrate_some);
    const shmtx::Region region = shmtx::Region::open(directory);
    while (region.atomically(migrate_some)) continue;

    region.read(verify);
    fmt::print("{} customers have the new layout\n", customer_count);
  });
}
