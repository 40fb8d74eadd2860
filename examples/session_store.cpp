// Web servers share their sessions, and a reaper removes those that have expired. All are separate
// processes, and are killed on the way. The sessions and their index agree all the same.
#include <array>
#include <random>
#include <thread>

#include <shmtx/shmtx.hpp>

#include "example.hpp"

namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::system_clock;

constexpr auto lifetime = 50ms;

struct Session {
  std::string user;
  std::vector<std::string> pages;
  Clock::time_point expires;
};
SHMTX_RECORD(Session, user, pages, expires);

using Sessions = shmtx::Map<std::string, Session>;
using Expiries = shmtx::Set<std::pair<Clock::time_point, std::string>>;

struct Totals {
  std::uint64_t opened;
  std::uint64_t expired;
};

/// Opens the session if there is none, and gives it a new lifetime.
void visit(shmtx::Transaction& tx, const std::string& id, const std::string& page) {
  const Sessions sessions = Sessions::root(tx, "sessions");
  const Expiries expiries = Expiries::root(tx, "expiries");
  if (sessions.insert(tx, id, {.user = "guest"})) ++tx.write(tx.root<Totals>("totals")).opened;
  sessions.update(tx, id, [&](Session& session) {
    expiries.erase(tx, {session.expires, id});
    session.pages.push_back(page);
    session.expires = Clock::now() + lifetime;
    expiries.insert(tx, {session.expires, id});
  });
}

/// Sleeps until a session has expired, and removes it.
void reap(shmtx::Transaction& tx) {
  const Expiries expiries = Expiries::root(tx, "expiries");
  if (expiries.all(tx).empty()) tx.retry();
  const auto [expires, id] = expiries.all(tx).front();
  if (expires > Clock::now()) tx.retry_until(expires);
  expiries.erase(tx, {expires, id});
  Sessions::root(tx, "sessions").erase(tx, id);
  ++tx.write(tx.root<Totals>("totals")).expired;
}

void serve(const shmtx::Region& region) {
  std::mt19937 random{std::random_device{}()};
  for (;;) {
    const std::string id = fmt::format("session:{}", random() % 200);
    const std::string page = fmt::format("/articles/{}", random() % 1000);
    region.atomically([&](shmtx::Transaction& tx) { visit(tx, id, page); });
    std::this_thread::sleep_for(1ms);
  }
}

Totals verify(const shmtx::View& view) {
  const Expiries expiries = Expiries::find(view, "expiries").value();
  std::size_t live = 0;
  for (const auto& [id, session] : Sessions::find(view, "sessions").value().all(view)) {
    example::check(expiries.contains(view, {session.expires, id}), id + " is not in the index");
    example::check(session.user == "guest" && !session.pages.empty(), id + " is half made");
    ++live;
  }
  example::check(expiries.size(view) == live, "the index has an entry with no session");
  const Totals totals = view.read(view.find<Totals>("totals").value());
  example::check(totals.opened == totals.expired + live, "a session was lost");
  return totals;
}

}  // namespace

int main() {
  return example::run([](const std::filesystem::path& directory) {
    const shmtx::Region region = shmtx::Region::open(directory);
    region.atomically([](shmtx::Transaction& tx) { visit(tx, "session:first", "/"); });

    // The first child is the reaper, and the others are servers.
    std::array<std::optional<example::Child>, 4> children;
    const auto restart = [&](std::size_t i) {
      children[i].emplace([&] {
        const shmtx::Region own = shmtx::Region::open(directory);
        if (i > 0) serve(own);
        for (;;) own.atomically(reap);
      });
    };
    for (std::size_t i = 0; i < children.size(); ++i) restart(i);

    std::size_t kills = 0;
    while (region.read(verify).expired < 100 || kills < 30) {
      std::this_thread::sleep_for(20ms);
      restart(kills % children.size());
      example::check(++kills < 10'000, "the sessions are not expiring");
    }

    // With the servers gone, only the passing of time wakes the reaper.
    for (std::size_t i = 1; i < children.size(); ++i) children[i].reset();
    region.atomically({.timeout = 60s}, [](shmtx::Transaction& tx) {
      if (!Sessions::root(tx, "sessions").all(tx).empty()) tx.retry();
    });
    region.flush();
    const Totals totals = region.read(verify);
    example::check(totals.opened == totals.expired, "a session outlived the reaper");
    fmt::print("{} sessions were opened and expired, with {} processes killed on the way\n",
               totals.opened, kills);
  });
}
