// Reads an open region's files from the disk and verifies them, so that damage is found while the
// memory can still heal it.
//
// Writers go on meanwhile. What looks wrong may therefore only have been replaced, and counts as
// damage once a second look shows that it is still in use.
#pragma once

#include <vector>

#include "runtime/disk/store.hpp"

namespace shmtx::detail {

/// For one thread. A pass goes over the headers, the logs, and then the image in the order of the
/// file. Another process can take it over.
class Scrubber {
 public:
  explicit Scrubber(Store& store) : store_(store), state_(store.state_.scrub) {}

  /// Reads about 1 MiB, and returns whether that ended a pass. Throws a `DamageError`.
  bool step(Deadline deadline);

  void restart();

 private:
  class Uncached;

  /// What a page of the file was when the window was listed.
  struct Expected {
    std::uint64_t checksum;
    std::uint32_t leaf;
    std::uint8_t height;
    Space space;
    bool in_use;
  };

  void verify_headers(Deadline deadline);
  bool verify_some_of_the_logs();
  bool verify_some_of_the_image(Deadline deadline);
  void list_window(std::uint64_t first_page, Deadline deadline);
  void look_again(const File& image, const std::vector<std::uint64_t>& pages, Deadline deadline);

  Store& store_;
  ScrubState& state_;

  bool started_ = false;
  std::uint32_t log_ = 0;
  std::uint64_t log_offset_ = 0;  ///< 0 until that log is begun.
  std::uint64_t log_rewinds_ = 0;

  std::uint64_t window_start_ = 0;
  std::vector<Expected> window_;
};

}  // namespace shmtx::detail
