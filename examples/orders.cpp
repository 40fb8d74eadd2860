// Order, stock and payment services as three processes, each with a region of its own. An order
// changes all three or none, although the coordinator is killed again and again.
//
// usage: orders [PATH_OF_THE_SHMTX_COMMAND]
#include <sys/socket.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <iostream>
#include <thread>

#include <shmtx/shmtx.hpp>

#include "example.hpp"

namespace {

using namespace std::chrono_literals;

constexpr std::int64_t first_stock = 1'000'000;
constexpr std::int64_t first_balance = 100'000'000;
constexpr std::int64_t price = 25;
constexpr int coordinator_kills = 5;

/// Stands in for any way of calling a service.
class Channel {
 public:
  Channel() {
    if (::socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends_.data()) != 0) {
      throw std::runtime_error("cannot make a socket pair");
    }
  }

  /// Returns the reply, or nothing once the other end is closed.
  std::string call(const std::string& request) const { return send(0, request), receive(0); }
  std::string next_request() const { return receive(1); }
  void reply(const std::string& text) const { send(1, text); }
  void close() const { ::shutdown(ends_[0], SHUT_RDWR); }

 private:
  void send(std::size_t end, const std::string& text) const {
    ::send(ends_.at(end), text.data(), text.size(), MSG_NOSIGNAL);
  }

  std::string receive(std::size_t end) const {
    std::array<char, 256> buffer{};
    const ssize_t count = ::recv(ends_.at(end), buffer.data(), buffer.size(), 0);
    return {buffer.data(), count > 0 ? static_cast<std::size_t>(count) : 0};
  }

  std::array<int, 2> ends_{};
};

void change(shmtx::Transaction& tx, std::int64_t amount) {
  auto& value = tx.write(tx.root<std::int64_t>("value"));
  if (value + amount < 0) throw std::runtime_error("not enough left");
  value += amount;
}

shmtx::Coordinator connect() {
  return shmtx::Coordinator::connect("coordinator", {.reconnect_timeout = 60s});
}

/// The stock service and the payment service: each takes `amount` in the caller's transaction.
void serve(const std::string& name, std::int64_t amount, const Channel& channel) {
  const auto region = shmtx::Region::open(name);
  const auto coordinator = connect();
  for (std::string token; !(token = channel.next_request()).empty();) {
    try {
      coordinator.join(token).run(region, [&](shmtx::Transaction& tx) { change(tx, -amount); });
      channel.reply("done");
    } catch (const std::exception&) {
      channel.reply("failed");
    }
  }
}

/// The order service. Orders until told to stop, and checks that it has what it was told it has.
void take_orders(const Channel& stock, const Channel& payment) {
  const auto orders = shmtx::Region::open("orders");
  const auto coordinator = connect();
  std::int64_t placed = 0;
  std::int64_t rolled_back = 0;
  while (!std::filesystem::exists("closing-time")) {
    auto order = coordinator.begin();
    try {
      order.run(orders, [](shmtx::Transaction& tx) { change(tx, 1); });
      if (stock.call(order.token()) != "done" || payment.call(order.token()) != "done") {
        order.abort();
      }
      order.commit();
      ++placed;
    } catch (const shmtx::Error& error) {
      auto outcome = shmtx::Outcome::aborted;
      if (error.code() == shmtx::Errc::outcome_unknown) {
        while ((outcome = coordinator.outcome(order.token())) == shmtx::Outcome::pending) {
          std::this_thread::sleep_for(10ms);
        }
      }
      ++(outcome == shmtx::Outcome::committed ? placed : rolled_back);
    }
  }
  std::cout << placed << " orders placed, " << rolled_back << " rolled back\n";
  orders.atomically([&](shmtx::Transaction& tx) {
    if (tx.read(tx.root<std::int64_t>("value")) != placed)
      throw std::logic_error("orders are lost");
  });
}

std::int64_t orders_so_far() {
  return shmtx::Region::open("orders").read(
      [](const shmtx::View& view) { return view.read(*view.find<std::int64_t>("value")); });
}

/// Reads the three regions in one global transaction.
bool audit() {
  const std::array regions{shmtx::Region::open("orders"), shmtx::Region::open("stock"),
                           shmtx::Region::open("payment")};
  const auto value = [](shmtx::Transaction& tx) { return tx.read(tx.root<std::int64_t>("value")); };
  const auto [orders, shipped, paid] = connect().atomically([&](shmtx::GlobalTransaction& global) {
    return std::array{global.run(regions[0], value), first_stock - global.run(regions[1], value),
                      first_balance - global.run(regions[2], value)};
  });
  std::cout << "audit: " << orders << " orders, " << shipped << " items shipped, " << paid
            << " paid at " << price << " each\n";
  return shipped == orders && paid == orders * price;
}

void run(const std::string& command) {
  for (const auto& [name, value] :
       {std::pair{"stock", first_stock}, {"payment", first_balance}, {"orders", 0}}) {
    shmtx::Region::open(name).atomically(
        [amount = value](shmtx::Transaction& tx) { change(tx, amount); });
  }
  const auto coordinate = [&] {
    ::execlp(command.c_str(), "shmtx", "coordinator", "coordinator", nullptr);
    throw std::runtime_error("cannot run " + command);
  };
  const Channel stock;
  const Channel payment;
  std::optional<example::Child> coordinator{coordinate};
  example::Child order_service{[&] { take_orders(stock, payment); }};
  example::Child stock_service{[&] { serve("stock", 1, stock); }};
  example::Child payment_service{[&] { serve("payment", price, payment); }};

  for (int kills = 0; kills <= coordinator_kills; ++kills) {
    for (const std::int64_t target = orders_so_far() + 50; orders_so_far() < target;) {
      for (example::Child* child :
           {&*coordinator, &order_service, &stock_service, &payment_service}) {
        example::check(!child->has_ended(), "a process has failed");
      }
      std::this_thread::sleep_for(10ms);
    }
    if (kills == coordinator_kills) break;
    std::cout << "killing the coordinator\n";
    coordinator.emplace(coordinate);
  }

  std::filesystem::create_directory("closing-time");
  example::check(order_service.wait(), "the order service failed");
  stock.close();
  payment.close();
  example::check(stock_service.wait() && payment_service.wait(), "a service failed");
  example::check(audit(), "the three regions disagree");
  coordinator->signal(SIGTERM);
  example::check(coordinator->wait(), "the coordinator did not stop cleanly");
  std::cout << "every order is whole\n";
}

}  // namespace

int main(int argc, char** argv) {
  return example::run([&](const std::filesystem::path& directory) {
    const auto beside = std::filesystem::read_symlink("/proc/self/exe").replace_filename("shmtx");
    const std::string command = argc > 1 ? std::filesystem::absolute(argv[1]) : beside;
    std::filesystem::current_path(directory);
    run(command);
  });
}
