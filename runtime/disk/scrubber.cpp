#include "runtime/disk/scrubber.hpp"

#include <algorithm>

#include "base/checksum.hpp"

namespace shmtx::detail {
namespace {

constexpr std::uint64_t step_pages = 256;

/// Listing a window walks the trees, so a larger one saves time and takes more memory.
constexpr std::uint64_t window_pages = 64 << 10;

}  // namespace

/// A handle that reads past the page cache, where the system allows one.
class Scrubber::Uncached {
 public:
  Uncached(const Store& store, const SharedFile& file) : cached_(*file) {
    if (file->is_direct()) return;
    try {
      direct_ = store.directory().open(file->path().filename(), Caching::direct);
    } catch (const Error&) {
      // This process has no descriptor left, or has given up the right to open the file.
    }
  }

  const File& operator*() const { return direct_ ? *direct_ : cached_; }
  const File* operator->() const { return &**this; }

 private:
  const File& cached_;
  std::unique_ptr<File> direct_;
};

void Scrubber::restart() {
  state_.next_page = 0;
  started_ = false;
  window_ = std::vector<Expected>{};
}

bool Scrubber::step(Deadline deadline) {
  if (state_.next_page == 0) {
    if (!started_) {
      verify_headers(deadline);
      started_ = true;
      log_ = 0;
      log_offset_ = 0;
    }
    if (verify_some_of_the_logs()) return false;
    started_ = false;
    state_.next_page = root_pages;
  }
  if (verify_some_of_the_image(deadline)) return false;
  restart();
  ++state_.passes;
  return true;
}

void Scrubber::verify_headers(Deadline deadline) {
  RegionFiles& files = store_.files_;
  for (const SharedFile* file : files.all()) {
    if (!Uncached { store_, *file } -> is_direct()) (*file)->drop_cache();
  }
  for (std::uint32_t i = 0; i < log_count; ++i) {
    const Fence fence{*files.logs()[i], deadline};
    read_log_header(*Uncached{store_, *files.logs()[i]}, store_.wal_.key(i));
  }
  const Fence list_fence{files.intentions, deadline};
  const ImageUpdate update = store_.intention_list_.hold_image(deadline);
  PageList::read(*Uncached{store_, files.intentions}, update.root());
  update.verify_roots(*Uncached{store_, files.image});
  state_.bytes += (log_count + 1 + root_pages) * page_bytes;
}

// Returns false if there was nothing left to read. A log that is rewound meanwhile has been read by
// a checkpoint.
bool Scrubber::verify_some_of_the_logs() {
  for (; log_ < log_count; ++log_, log_offset_ = 0) {
    const LogState::PerFile& log = store_.state_.log.files[log_];
    if (log_offset_ == 0) {
      log_rewinds_ = log.rewinds;
      log_offset_ = first_group_offset;
    }
    const auto is_needed = [&] {
      return log.rewinds == log_rewinds_ && log.end > store_.image_.sealed_position();
    };
    const std::uint64_t end_offset = log.end_offset;
    if (log_offset_ >= end_offset || !is_needed()) continue;
    const std::uint64_t from = log_offset_;
    try {
      log_offset_ = verify_groups(*Uncached{store_, *store_.files_.logs()[log_]},
                                  store_.wal_.key(log_), from, end_offset);
    } catch (const DamageError&) {
      if (is_needed()) throw;
    }
    state_.bytes += log_offset_ - from;
    // Having caught up ends this log's turn, or steady commits would keep the scrub here.
    if (log_offset_ < end_offset) return true;
  }
  return false;
}

// Returns false once the file's end is reached.
bool Scrubber::verify_some_of_the_image(Deadline deadline) {
  const std::uint64_t capacity = store_.state_.image.capacity_pages;
  const auto in_use = [](const Expected& page) { return page.in_use; };
  const std::uint64_t from = state_.next_page;
  if (from < window_start_ || from >= window_start_ + window_.size()) list_window(from, deadline);
  const auto page_of = [&](auto place) {
    return window_start_ + static_cast<std::uint64_t>(place - window_.begin());
  };
  const auto first = std::find_if(
      window_.begin() + static_cast<std::ptrdiff_t>(from - window_start_), window_.end(), in_use);
  const auto last = first + std::min<std::ptrdiff_t>(step_pages, window_.end() - first);

  if (first != last) {
    const Uncached image{store_, store_.files_.image};
    const PageBuffer pages =
        PageBuffer::for_direct_io((page_of(last) - page_of(first)) * page_bytes);
    try {
      state_.bytes += image->read_stored(page_of(first) * page_bytes, pages.bytes());
    } catch (const DamageError&) {
      // The bad sector may lie in a free page. The second look reads those in use one by one.
    }
    std::vector<std::uint64_t> suspects;
    for (auto page = first; page != last; ++page) {
      const Bytes contents =
          pages.bytes().subspan((page_of(page) - page_of(first)) * page_bytes, page_bytes);
      if (page->in_use && checksum(contents) != page->checksum) suspects.push_back(page_of(page));
    }
    if (!suspects.empty()) look_again(*image, suspects, deadline);
  }
  state_.next_page = page_of(std::find_if(last, window_.end(), in_use));
  return state_.next_page < capacity;
}

void Scrubber::list_window(std::uint64_t first_page, Deadline deadline) {
  const ImageUpdate update = store_.intention_list_.hold_image(deadline);
  const std::uint64_t capacity = store_.state_.image.capacity_pages;
  std::vector<Expected> window(std::min(window_pages, capacity - std::min(first_page, capacity)));
  for (const Space space : all_spaces) {
    walk_tree(update.file(), update.root().trees[raw(space)],
              [&](PageRef ref, std::uint64_t height, std::uint64_t leaf) {
                if (raw(ref.page) < first_page || raw(ref.page) - first_page >= window.size())
                  return;
                window[raw(ref.page) - first_page] = {
                    ref.checksum, static_cast<std::uint32_t>(leaf),
                    static_cast<std::uint8_t>(height), space, true};
              });
  }
  window_start_ = first_page;
  window_ = std::move(window);
}

void Scrubber::look_again(const File& image, const std::vector<std::uint64_t>& pages,
                          Deadline deadline) {
  const PageBuffer contents = PageBuffer::for_direct_io(page_bytes);
  const ImageUpdate update = store_.intention_list_.hold_image(deadline);
  for (const std::uint64_t page : pages) {
    const Expected& was = window_[page - window_start_];
    const PageRef now =
        find_page(update.file(), update.root().trees[raw(was.space)], was.height, was.leaf);
    if (now == PageRef{PageNumber{page}, was.checksum}) read_page(image, now, contents.bytes());
  }
}

}  // namespace shmtx::detail
