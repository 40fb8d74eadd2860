// Running bodies as children of an accessor's current level.
#pragma once

#include "runtime/transaction/session.hpp"

namespace shmtx::detail {

void run_child(ObjectAccessor& accessor, Body body);

/// `atomically` inside a body.
void run_composed(ObjectAccessor& accessor, const TransactionOptions& options, Body body);

void run_alternatives(ObjectAccessor& accessor, Body first, Body second);

void run_parallel_children(ObjectAccessor& accessor, std::size_t count,
                           FunctionRef<void(Transaction&, std::size_t)> body);

[[noreturn]] void retry(ObjectAccessor& accessor);

}  // namespace shmtx::detail
