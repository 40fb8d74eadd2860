#include "runtime/transaction/run.hpp"

#include "base/fail.hpp"

namespace shmtx::detail {

void RunFailure::raise(Kind kind, std::exception_ptr error) {
  if (kind_ == Kind::none) {
    error_ = std::move(error);
    kind_ = kind;
  }
  rethrow();
}

void RunFailure::rethrow() const {
  if (error_) std::rethrow_exception(error_);
  throw Unwind{};
}

std::exception_ptr Run::count_conflict(std::string_view cause) const {
  ++engine->header().counters.conflicts;
  if (can_rerun) return nullptr;
  return std::make_exception_ptr(
      Error{Errc::conflict, fmt::format("a transaction in {} failed, since {}; run it again",
                                        quote_path(engine->memory().region()), cause)});
}

}  // namespace shmtx::detail
