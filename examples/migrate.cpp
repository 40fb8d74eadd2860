// Changes stored types. A record needs no migration: old and new programs use it side by side. A
// plain type is moved to a new map, and has a `type_name` for each layout so that none is misread.
#include <ranges>

#include <shmtx/shmtx.hpp>

#include "example.hpp"

namespace {

struct OldUser {
  std::string name;
  std::uint32_t visits = 0;
};
SHMTX_RECORD(OldUser, name, visits);

struct User {
  std::int64_t visits = 0;  // moved and widened
  std::string name;
  std::string language = "en";  // added: a stored record that lacks it gets this
};
SHMTX_RECORD(User, visits, name, language);

/// The two structs stand for two releases of one program.
void evolve_a_record(shmtx::Transaction& tx) {
  const auto old_users = shmtx::Map<int, OldUser>::root(tx, "users");
  old_users.put(tx, 1, {.name = "Ada"});
  const auto users = shmtx::Map<int, User>::root(tx, "users");
  example::check(users.get(tx, 1).value().language == "en", "a new field lacks its default");

  users.update(tx, 1, [](User& user) { user.language = "it"; });
  old_users.update(tx, 1, [](OldUser& user) { ++user.visits; });  // keeps the language
  const User ada = users.get(tx, 1).value();
  example::check(ada.visits == 1 && ada.language == "it", "the old program lost a field");

  users.update(tx, 1, [](User& user) { user.visits = 5'000'000'000; });
  try {
    old_users.get(tx, 1);
    example::check(false, "the old program read a number that it cannot hold");
  } catch (const shmtx::Error& error) {
    if (error.code() != shmtx::Errc::type_mismatch) throw;
    tx.on_commit([error] { fmt::print("an old program would be told: {}\n", error.what()); });
  }
}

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
    shmtx::Region::open(directory).atomically(evolve_a_record);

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
