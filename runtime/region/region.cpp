#include <shmtx/region.hpp>

#include "runtime/region/open_region.hpp"
#include "runtime/region/read_only_region.hpp"
#include "runtime/transaction/children.hpp"
#include "runtime/transaction/handles.hpp"
#include "runtime/transaction/rerun.hpp"

namespace shmtx {

using detail::Context;
using detail::Deadline;
using detail::Engine;
using detail::Handles;

void Region::run_atomically(const TransactionOptions& options, detail::Body body) const {
  while (read_only_) {
    const Region current = read_only_->current();
    try {
      return current.run_atomically(options, body);
    } catch (const detail::RetriedInCopy& retried) {
      read_only_->await_writer(current, retried.deadline, retried.alarm);
    }
  }
  Engine& engine = Handles::engine(*this);
  const detail::RunningBody* context = Context::innermost();
  if (context == nullptr) {
    return detail::run_until_committed(engine, options, Handles::deadline(*this, options), body);
  }
  if (context->transaction == nullptr) {
    detail::fail(Errc::misuse, "atomically on {} was called inside read; call it outside",
                 detail::quote_path(engine.memory().region()));
  }
  if (context->engine != &engine) {
    detail::fail(Errc::misuse,
                 "atomically on {} was called inside a body of {}; use a global transaction",
                 detail::quote_path(engine.memory().region()),
                 detail::quote_path(context->engine->memory().region()));
  }
  detail::run_composed(Handles::accessor(*context->transaction), options, body);
}

[[gnu::noinline]] void Region::run_read(detail::FunctionRef<void(const View&)> body) const {
  if (read_only_) return read_only_->current().run_read(body);
  Engine& engine = Handles::engine(*this);
  if (detail::BodyTable* table = Context::plainly_outside()) {
    const detail::Snapshot snapshot{engine, Deadline::after(timeout_)};
    const Context context{*table, engine, snapshot.view()};
    return body(snapshot.view());
  }
  const detail::RunningBody* outer = Context::innermost();
  if (const View* running = outer != nullptr ? outer->view_of(engine) : nullptr) {
    const Context context{engine, *running, outer};
    return body(*running);
  }
  const detail::Snapshot snapshot{engine, Deadline::after(timeout_)};
  const Context context{engine, snapshot.view(), outer};
  body(snapshot.view());
}

Transaction Region::begin(const TransactionOptions& options) const {
  if (read_only_) return read_only_->current().begin(options);
  Handles::engine(*this);
  detail::SessionLease session = detail::take_session();
  session->open(engine_, options, Handles::deadline(*this, options));
  return Handles::owning(std::move(session));
}

void Region::flush() const {
  if (read_only_) return read_only_->current().flush();
  Engine& engine = Handles::engine(*this);
  engine.group_commit().await_durable(engine.header().commits.clock, Deadline::after(timeout_));
}

std::future<void> Region::flush_async() const {
  if (read_only_) return read_only_->current().flush_async();
  detail::OpenRegion& region = detail::open_region_of(*this);
  return region.background().when_durable(region.header().commits.clock);
}

}  // namespace shmtx
