// Running bodies as children of a frame's current level.
#pragma once

#include "runtime/transaction/session.hpp"

namespace shmtx::detail {

void run_child(Frame& frame, Body body);

/// `atomically` inside a body.
void run_composed(Frame& frame, const TransactionOptions& options, Body body);

void run_alternatives(Frame& frame, Body first, Body second);

void run_parallel_children(Frame& frame, std::size_t count,
                           FunctionRef<void(Transaction&, std::size_t)> body);

[[noreturn]] void retry(Frame& frame);

}  // namespace shmtx::detail
