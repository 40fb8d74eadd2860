// The coordinator's side of presumed-abort two-phase commit, with no I/O and no clock in it. It
// tolerates messages that are lost, repeated or late.
//
// Invariants:
// - A commit starts only when no branch is running, so every lock of the transaction is held before
//   a read-only branch lets go of any.
// - `Decided` is written only when every branch has voted `prepared` or `read_only`, and stays in
//   the decision state until each of its sites has acknowledged it.
// - Once a lone branch has been told to commit, only its region can say what happened.
#pragma once

#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "coordinator/protocol/decision_state.hpp"
#include "coordinator/protocol/messages.hpp"

namespace shmtx::detail::two_phase {

/// One connection. A client that reconnects is a new peer.
enum class PeerId : std::uint64_t { none };

struct CoordinatorSettings {
  /// Running time from a transaction's beginning until its outcome may be forgotten.
  Milliseconds retention = std::chrono::minutes{20};
  Milliseconds resend_interval{500};

  /// How long a commit waits for a site's branch driver before it is answered all the same.
  Milliseconds region_patience{250};
  Milliseconds resource_patience{5000};

  std::size_t transactions = 65536;
  std::size_t transactions_per_peer = 4096;
};

class CoordinatorMachine {
 public:
  /// To be carried out in order: write the records, force them if asked, then send.
  struct Output {
    std::vector<DecisionRecord> records;
    bool force = false;
    std::vector<std::pair<PeerId, Notice>> messages;
    std::vector<std::string> reports;  ///< For the operator.

    void clear();
  };

  CoordinatorMachine(DecisionState decisions, const CoordinatorSettings& settings);

  /// Tells the time since construction. Timeouts fire only in `tick`.
  void set_clock(Milliseconds elapsed) { now_ = started_ + elapsed; }
  void tick();
  void receive(PeerId peer, const Request& message);
  void disconnect(PeerId peer);

  /// While set, new transactions are refused with it.
  void set_obstacle(std::optional<Cause> obstacle) { obstacle_ = std::move(obstacle); }

  /// Gathers over any number of events, until the caller clears it.
  Output& output() { return output_; }

  /// Includes the records in `output`.
  const DecisionState& decisions() const { return decisions_; }
  std::size_t open_transactions() const { return entries_.size(); }

 private:
  enum class Phase {
    active,
    preparing,
    delegated,  ///< The lone branch was told to commit.
    unsettled,  ///< That branch did not answer, so only its region knows the outcome.
    committed,
  };

  struct Member {
    Enlistment who;
    PeerId driver = PeerId::none;
    std::uint32_t runs_entered = 0;
    std::uint32_t runs_left = 0;
    std::optional<Ballot> ballot;
  };

  struct Entry {
    Sequence sequence = 0;
    Phase phase = Phase::active;
    PeerId initiator = PeerId::none;
    Milliseconds deadline{};
    std::vector<Member> members;  ///< Once committed, those yet to acknowledge.
    std::optional<std::pair<PeerId, RequestId>> committer;
    Milliseconds decided_at{};
    Milliseconds resend_at{};
    std::string contradiction;
  };

  struct Peer {
    std::size_t transactions = 0;
    std::set<Site> reach;  ///< Regions that it has used, and resources with identity zero.
  };

  void handle(PeerId peer, const request::Begin& message);
  void handle(PeerId peer, const request::Enter& message);
  void handle(PeerId peer, const request::Leave& message);
  void handle(PeerId peer, const request::Commit& message);
  void handle(PeerId peer, const request::Abort& message);
  void handle(PeerId peer, const request::Inquire& message);
  void handle(PeerId peer, const request::Vote& message);
  void handle(PeerId peer, const request::Acknowledge& message);
  void handle(PeerId peer, const request::Offer& message);

  // These may remove the entry.
  Member* enlist(Entry& entry, PeerId peer, const Enlistment& who);
  void start_commit(Entry& entry);
  void decide(Entry& entry);
  void roll_back(Entry& entry, const Cause& cause);
  void end(Entry& entry, Decision decision, const Cause& cause = {});
  void remove(Entry& entry);
  void tick(Entry& entry);

  bool delegate(Entry& entry);
  void give_up_on_delegate(Entry& entry);
  void send_applies(Entry& entry);
  void answer_committer_if_due(Entry& entry);
  void mark_time();

  Entry* find(TransactionId id);
  static Member* find(Entry& entry, BranchId branch);
  TransactionId id_of(const Entry& entry) const { return {decisions_.log, entry.sequence}; }
  void note_reach(PeerId peer, const Site& site);
  PeerId peer_that_reaches(const Site& site, std::uint64_t turn) const;
  void answer(PeerId peer, RequestId request, TransactionId id, const Cause& cause = {});
  void send(PeerId peer, Notice message);
  void write(DecisionRecord change);
  void force(DecisionRecord change);

  CoordinatorSettings settings_;
  DecisionState decisions_;
  Milliseconds started_;
  Milliseconds now_;
  Sequence next_;
  std::map<Sequence, Entry> entries_;
  std::map<PeerId, Peer> peers_;
  std::optional<Cause> obstacle_;
  Output output_;
};

}  // namespace shmtx::detail::two_phase
