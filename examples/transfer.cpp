#include <iostream>
#include <shmtx/shmtx.hpp>

struct Account {
  std::int64_t balance;
};

int main() try {
  auto region = shmtx::Region::open("bank");  // creates, joins or recovers a directory

  region.atomically([](shmtx::Transaction& tx) {  // serializable; durable when it returns
    tx.write(tx.root<Account>("alice")).balance -= 10;
    tx.write(tx.root<Account>("bob")).balance += 10;
  });

  region.read([](const shmtx::View& view) {  // a snapshot: no lock, no copy
    std::cout << "bob has " << view.read(view.find<Account>("bob").value()).balance << '\n';
  });
} catch (const shmtx::Error& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
