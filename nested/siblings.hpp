#pragma once

#include <shmtx/detail/function_ref.hpp>

#include "nested/workspace.hpp"

namespace shmtx::detail {

enum class ChildEnd { committed, retried };

/// Runs `count` children of `parent` in parallel, with the result of running them in order.
///
/// They run in waves. During a wave the parent does not change, so every child sees one consistent
/// state and needs no lock to look at it. Then they are merged in order. One that used an object
/// which an earlier one changed runs again at its turn, so no child runs more than twice for that.
/// One that retried runs again after the others, for as long as that may help.
///
/// `run(workspace, i)` runs one child; if it throws, that child is dropped, and the exception of
/// the lowest `i` is rethrown at the end. `check()` is called after each wave, and may throw to
/// stop. Returns `retried` if some child still retries, whatever the others threw: it has not
/// ended.
ChildEnd run_siblings(Workspace& parent, std::size_t count,
                      FunctionRef<ChildEnd(Workspace&, std::size_t)> run,
                      FunctionRef<void()> check);

}  // namespace shmtx::detail
