#pragma once

#include <chrono>
#include <string>
#include <utility>
#include <vector>

#include <shmtx/error.hpp>

namespace shmtx {

/// Something other than a region that takes part in global transactions, such as a database.
///
/// A branch has a name of under 128 letters, digits and dashes. Calls for one branch come one at a
/// time but on any thread; calls for different branches overlap. A call reports failure by
/// throwing, with `Errc::conflict` if running the transaction again may help.
///
/// If the class has a `session(branch)`, `GlobalTransaction::run` gives the body what that returns.
class Resource {
 public:
  Resource(const Resource&) = delete;
  Resource& operator=(const Resource&) = delete;
  virtual ~Resource() = default;

  /// Must mean the same store in every process and after every restart.
  const std::string& name() const { return name_; }

  /// Before each run of the branch, on its thread. The first opens the branch. Waits up to and
  /// including `prepare` should end within `time_left`.
  virtual void start(const std::string& branch, std::chrono::milliseconds time_left) = 0;

  /// After each run, on its thread, also when the body threw.
  virtual void end(const std::string& /*branch*/) {}

  /// Makes the work durable, so that `commit` cannot be refused even after a crash. If the branch
  /// changed nothing, may end it instead and return false.
  virtual bool prepare(const std::string& branch) = 0;

  /// These two must be durable on return, and must do nothing for a branch that is already gone.
  /// They are repeated after a failure, perhaps by another process. `roll_back` also gets branches
  /// that were never prepared.
  virtual void commit(const std::string& branch) = 0;
  virtual void roll_back(const std::string& branch) = 0;

  /// The prepared branches, whoever prepared them. Names that are not ours are left alone.
  virtual std::vector<std::string> recover() = 0;

 protected:
  explicit Resource(std::string name) : name_(std::move(name)) {}

 private:
  std::string name_;
};

/// For `Resource::commit` and `roll_back` to throw if the store had already done the opposite. The
/// coordinator reports it, and counts the branch as finished.
class HeuristicDamage : public Error {
 public:
  explicit HeuristicDamage(const std::string& message) : Error(Errc::outcome_unknown, message) {}
};

}  // namespace shmtx
