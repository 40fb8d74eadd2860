#include "coordinator/client/client.hpp"

#include "base/fail.hpp"
#include "base/identity.hpp"
#include "base/thread.hpp"

namespace shmtx::detail::two_phase {

std::shared_ptr<Client> Client::connect(const std::filesystem::path& directory,
                                        Milliseconds patience) {
  if (directory.empty()) fail(Errc::misuse, "the coordinator's directory is an empty path");
  // Absolute, since prepared branches pass it on to other processes.
  std::error_code error;
  const std::filesystem::path absolute = std::filesystem::absolute(directory, error);
  if (error) fail_system(error.value(), "find", directory);
  const std::filesystem::path resolved = std::filesystem::weakly_canonical(absolute, error);
  return {new Client{error ? absolute : resolved, patience}, close};
}

Client::Client(const std::filesystem::path& directory, Milliseconds patience)
    : channel(directory, patience), last_branch_(random_identity() >> 1) {
  channel.start(*this);
}

Client::~Client() {
  orphans.stop();
  try {
    driver.abandon_all({Errc::aborted, "a connection with a branch was closed"});
  } catch (...) {
    // The coordinator aborts them when it sees the connection close.
  }
  workers.drain();  // So that votes and acknowledgements under way are sent.
  channel.stop();
  workers.drain();
}

void Client::close(Client* client) noexcept {
  if (client->is_inherited()) return;  // Its threads and locks are the parent's.
  if (!client->workers.includes_this_thread()) return delete client;
  try {
    // A commit action held the last handle, and its thread cannot wait for itself.
    start_thread([client] { delete client; }).detach();
  } catch (const Error&) {
    // It stays open.
  }
}

void Client::require_own() const {
  if (!is_inherited()) return;
  fail(Errc::misuse, "the connection to {} was inherited across fork; connect anew in the child",
       quote_path(channel.directory()));
}

void Client::notify(const Notice& message) {
  std::visit(
      [this]<class Kind>(const Kind& kind) {
        if constexpr (std::is_same_v<Kind, notice::Apply>) {
          if (!driver.notify(kind)) orphans.apply(kind);
        } else {
          driver.notify(kind);
        }
      },
      message);
}

void Client::connection_lost() {
  driver.abandon_all(make_cause(Errc::aborted, fmt::format("the coordinator at {} went away",
                                                           quote_path(channel.directory()))));
}

void Client::connection_restored() { orphans.offer_resources(); }

void Client::tick() {
  driver.tick();
  orphans.tick();
}

}  // namespace shmtx::detail::two_phase
