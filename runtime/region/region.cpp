#include <shmtx/region.hpp>

#include "admin/backup.hpp"
#include "admin/stats.hpp"
#include "runtime/region/open_region.hpp"
#include "runtime/region/read_only_region.hpp"
#include "runtime/transaction/children.hpp"
#include "runtime/transaction/handles.hpp"
#include "runtime/transaction/rerun.hpp"

namespace shmtx {

using detail::Context;
using detail::Core;
using detail::Deadline;
using detail::Handles;

void Region::run_atomically(const TransactionOptions& options, detail::Body body) const {
  while (read_only_) {
    const Region current = read_only_->current();
    try {
      return current.run_atomically(options, body);
    } catch (const detail::RetriedInCopy& retried) {
      read_only_->await_writer(current, retried.deadline);
    }
  }
  Core& core = Handles::core(*this);
  const detail::RunningBody* context = Context::innermost();
  if (context == nullptr) {
    return detail::run_until_committed(core, options, Handles::deadline(*this, options), body);
  }
  if (context->transaction == nullptr) {
    detail::fail(Errc::misuse, "atomically on {} was called inside read; call it outside",
                 detail::quote_path(core.memory().region()));
  }
  if (context->core != &core) {
    detail::fail(Errc::misuse,
                 "atomically on {} was called inside a body of {}; use a global transaction",
                 detail::quote_path(core.memory().region()),
                 detail::quote_path(context->core->memory().region()));
  }
  detail::run_composed(Handles::accessor(*context->transaction), options, body);
}

[[gnu::noinline]] void Region::run_read(detail::FunctionRef<void(const View&)> body) const {
  if (read_only_) return read_only_->current().run_read(body);
  Core& core = Handles::core(*this);
  if (detail::BodyTable* table = Context::plainly_outside()) {
    const detail::Snapshot snapshot{core, Deadline::after(timeout_)};
    const Context context{*table, core, snapshot.view()};
    return body(snapshot.view());
  }
  const detail::RunningBody* outer = Context::innermost();
  if (const View* running = outer != nullptr ? outer->view_of(core) : nullptr) {
    const Context context{core, *running, outer};
    return body(*running);
  }
  const detail::Snapshot snapshot{core, Deadline::after(timeout_)};
  const Context context{core, snapshot.view(), outer};
  body(snapshot.view());
}

Transaction Region::begin(const TransactionOptions& options) const {
  if (read_only_) return read_only_->current().begin(options);
  Handles::core(*this);
  detail::SessionLease session = detail::Session::take();
  session->open(core_, options, Handles::deadline(*this, options));
  return Handles::owning(std::move(session));
}

void Region::flush() const {
  if (read_only_) return read_only_->current().flush();
  Core& core = Handles::core(*this);
  core.group_commit().await_durable(core.header().commits.clock, Deadline::after(timeout_));
}

std::future<void> Region::flush_async() const {
  if (read_only_) return read_only_->current().flush_async();
  Core& core = Handles::core(*this);
  return core.background().when_durable(core.header().commits.clock);
}

Stats Region::stats() const {
  if (read_only_) return read_only_->current().stats();
  return detail::gather_stats(Handles::core(*this));
}

BackupReport Region::backup(const std::filesystem::path& destination) const {
  if (read_only_) return read_only_->current().backup(destination);
  return detail::back_up(*this, destination, [](double) {});
}

}  // namespace shmtx
