#pragma once

#include "storage/file.hpp"

namespace shmtx::detail {

/// A directory that shows `below` and keeps every change in this process's memory. Recovery can
/// thus run on files that must not change. With no `below` it starts empty. A file that would grow
/// past `largest_file` gives `no_space`.
std::unique_ptr<Directory> overlay(std::unique_ptr<Directory> below,
                                   std::uint64_t largest_file = ~std::uint64_t{0});

}  // namespace shmtx::detail
