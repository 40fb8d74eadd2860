#pragma once

#include <functional>

#include "storage/file.hpp"

namespace shmtx::detail {

struct OverlayOptions {
  /// A file that would grow past this gives `no_space`.
  std::uint64_t largest_file_bytes = ~std::uint64_t{0};
  /// If set, a page that cannot be read shows as zeros, and this is told its file and offset.
  std::function<void(const std::filesystem::path&, std::uint64_t)> on_unreadable{};
  /// Whether a recovery also brings the page cache of the files below level with their disk.
  bool resynchronises = false;
};

/// A directory that shows `below` and keeps every change in this process's memory. Recovery can
/// thus run on files that must not change. With no `below` it starts empty.
std::unique_ptr<Directory> overlay(std::unique_ptr<Directory> below, OverlayOptions options = {});

}  // namespace shmtx::detail
