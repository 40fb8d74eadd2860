// Several processes move money between shared accounts until every one of them is killed. The
// region is then opened again, and each balance is compared with a replay of the transfers.
#include <sys/mman.h>

#include <array>
#include <atomic>
#include <list>
#include <random>
#include <thread>
#include <vector>

#include <shmtx/shmtx.hpp>

#include "example.hpp"

namespace {

using namespace std::chrono_literals;

constexpr std::size_t account_count = 100'000;
constexpr std::size_t teller_count = 8;
constexpr std::int64_t opening_balance = 1000;

struct Account {
  std::int64_t balance;
};

struct Bank {
  std::array<shmtx::Ref<Account>, account_count> accounts;
  std::array<shmtx::Ref<std::uint64_t>, teller_count> transfers_made;
};

struct Transfer {
  std::size_t from;
  std::size_t to;
  std::int64_t amount;
};

/// Each teller's transfers follow from its number, so they can be replayed.
class Orders {
 public:
  explicit Orders(std::size_t teller) : random_(teller) {}

  Transfer next() {
    return {random_() % account_count, random_() % account_count,
            static_cast<std::int64_t>(random_() % 100)};
  }

 private:
  std::mt19937_64 random_;
};

/// Kept outside the region: how many commits have returned to each teller.
using Receipts = std::array<std::atomic<std::uint64_t>, teller_count>;

void open_accounts(const shmtx::Region& region) {
  region.atomically([](shmtx::Transaction& tx) {
    Bank& bank = tx.write(tx.root<Bank>("bank"));
    for (auto& account : bank.accounts) account = tx.create(Account{opening_balance});
    for (auto& count : bank.transfers_made) count = tx.create<std::uint64_t>();
  });
}

void serve(const shmtx::Region& region, std::size_t teller, Receipts& receipts) {
  for (Orders orders{teller};; ++receipts[teller]) {
    const Transfer transfer = orders.next();
    region.atomically([&](shmtx::Transaction& tx) {
      const Bank& bank = tx.read(tx.root<Bank>("bank"));
      tx.write(bank.accounts[transfer.from]).balance -= transfer.amount;
      tx.write(bank.accounts[transfer.to]).balance += transfer.amount;
      ++tx.write(bank.transfers_made[teller]);
    });
  }
}

std::uint64_t acknowledged(const Receipts& receipts) {
  std::uint64_t total = 0;
  for (const auto& count : receipts) total += count;
  return total;
}

void show_progress(const Receipts& receipts, std::chrono::duration<double> length) {
  const bool terminal = ::isatty(STDOUT_FILENO) != 0;
  const auto started = std::chrono::steady_clock::now();
  for (std::chrono::duration<double> elapsed{}; elapsed < length || acknowledged(receipts) == 0;) {
    std::this_thread::sleep_for(terminal ? 100ms : 500ms);
    elapsed = std::chrono::steady_clock::now() - started;
    const std::uint64_t done = acknowledged(receipts);
    example::check(done > 0 || elapsed < 60s, "the tellers make no progress");
    fmt::print("  {:4.1f} s {:9} durable transfers, {:.0f} a second{}", elapsed.count(), done,
               static_cast<double>(done) / elapsed.count(), terminal ? "  \r" : "\n");
    std::fflush(stdout);
  }
  if (terminal) fmt::print("\n");
}

void audit(const shmtx::View& view, const Receipts& receipts) {
  const Bank& bank = view.read(*view.find<Bank>("bank"));
  std::vector<std::int64_t> expected(account_count, opening_balance);
  std::uint64_t found = 0;
  for (std::size_t teller = 0; teller < teller_count; ++teller) {
    // A teller may have been killed between a commit and its receipt.
    const std::uint64_t made = view.read(bank.transfers_made[teller]);
    example::check(made >= receipts[teller] && made <= receipts[teller] + 1, "a transfer was lost");
    found += made;
    Orders orders{teller};
    for (std::uint64_t i = 0; i < made; ++i) {
      const auto [from, to, amount] = orders.next();
      expected[from] -= amount;
      expected[to] += amount;
    }
  }
  std::int64_t total = 0;
  for (std::size_t i = 0; i < account_count; ++i) {
    const std::int64_t balance = view.read(bank.accounts[i]).balance;
    example::check(balance == expected[i], fmt::format("account {} has the wrong balance", i));
    total += balance;
  }
  fmt::print("  total:     {}, and it was {} at the start\n", total,
             opening_balance * account_count);
  fmt::print("  transfers: all {} acknowledged ones are there, and {} that were in flight\n",
             acknowledged(receipts), found - acknowledged(receipts));
  fmt::print("  balances:  all {} match a replay of those transfers\n", account_count);
}

}  // namespace

int main(int argc, char** argv) {
  char* end = nullptr;
  const std::chrono::duration<double> length{argc > 1 ? std::strtod(argv[1], &end) : 5};
  if (argc > 2 || (end != nullptr && *end != '\0') || !(length > 0s)) {
    std::fputs("usage: bank [SECONDS]\n", stderr);
    return 2;
  }
  return example::run([&](const std::filesystem::path& directory) {
    void* shared = ::mmap(nullptr, sizeof(Receipts), PROT_READ | PROT_WRITE,
                          MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    example::check(shared != MAP_FAILED, "cannot map memory for the receipts");
    Receipts& receipts = *new (shared) Receipts{};

    fmt::print("Opening {} accounts, and starting {} teller processes\n", account_count,
               teller_count);
    open_accounts(shmtx::Region::open(directory));
    std::list<example::Child> tellers;
    for (std::size_t teller = 0; teller < teller_count; ++teller) {
      tellers.emplace_back([&] { serve(shmtx::Region::open(directory), teller, receipts); });
    }
    show_progress(receipts, length);

    fmt::print("Killing every teller with SIGKILL, and opening the region from its files\n");
    tellers.clear();
    shmtx::Region::open(directory).read([&](const shmtx::View& view) { audit(view, receipts); });
  });
}
