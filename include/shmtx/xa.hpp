// X/Open XA in both directions. Link `shmtx::xa`.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include <shmtx/xa_switch.h>
#include <shmtx/resource.hpp>
#include <shmtx/transaction.hpp>

namespace shmtx {

/// The branch that a transaction manager has associated with this thread through `shmtx_xa_switch`,
/// valid until `xa_end`. A conflict throws, and marks the branch to be rolled back.
Transaction& xa_transaction(int rmid);

/// Any XA resource manager as a resource of global transactions. A body takes no argument: it uses
/// the manager's own interface, on its own thread.
class XaResource final : public Resource {
 public:
  /// Calls `xa_open` on this thread, and later on each other thread at its first use. A thread
  /// calls `xa_close` when it ends or destroys this. The strings appear in no message.
  XaResource(std::string name, const xa_switch_t& manager, std::string open_string,
             std::string close_string = {});
  ~XaResource() override;

  /// What the manager was opened as.
  int rmid() const;

  void start(const std::string& branch, std::chrono::milliseconds time_left) override;
  void end(const std::string& branch) override;
  bool prepare(const std::string& branch) override;
  void commit(const std::string& branch) override;
  void roll_back(const std::string& branch) override;
  std::vector<std::string> recover() override;

 private:
  class Manager;

  std::shared_ptr<Manager> manager_;
};

}  // namespace shmtx
