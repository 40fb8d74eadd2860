#include "shadow/page_image.hpp"

#include <algorithm>
#include <bit>

#include "base/assert.hpp"
#include "base/atomic.hpp"

namespace shmtx::detail {
namespace {

constexpr std::uint64_t word_bits = 64;
constexpr std::size_t batch_bytes = 1 << 20;
/// A large update is forced in pieces. A log write that comes meanwhile then waits in the disk's
/// queue behind one piece, and not behind all of it.
constexpr std::size_t pages_per_force = 8 * batch_bytes / page_bytes;

std::uint64_t capacity_for(const Extents& extents) { return root_pages + 2 * pages_for(extents); }

std::size_t map_bytes(std::uint64_t pages) { return round_up(pages, word_bits) / 8; }

std::uint64_t bit_of(PageNumber page) { return std::uint64_t{1} << raw(page) % word_bits; }

}  // namespace

void PageImage::adopt(const Root& root) {
  const std::uint64_t pages = std::max(file_->size() / page_bytes, root_pages);
  used_pages_.back(map_bytes(pages));
  state_.capacity_pages = pages;
  state_.roots.fill(root);
  confirm(root);
  rebuild_used_pages();
  set_progress(root, Phase::idle);
}

bool PageImage::has_room(const Extents& extents) const {
  return capacity_for(extents) <= state_.capacity_pages;
}

void PageImage::reserve(const Extents& extents) {
  const std::uint64_t pages = capacity_for(extents);
  used_pages_.back(map_bytes(pages));
  file_->allocate(pages * page_bytes);
  raise_to(state_.capacity_pages, pages);
}

void PageImage::seal(Deadline deadline) {
  if (sealed_position() < position()) ImageUpdate{*this, deadline}.seal();
}

void PageImage::set_progress(const Root& root, Phase phase) {
  state_.progress = root.sequence << 2 | raw(phase);
}

void PageImage::confirm(const Root& root) {
  SHMTX_ASSERT(root.position >= state_.position);
  state_.roots[root.sequence % root_pages] = root;
  set_progress(root, Phase::writing);
  state_.position = root.position;
  state_.sealed_position = state_.roots[(root.sequence + 1) % root_pages].position;
  state_.live_pages = pages_for(root.extents());
}

// The new map is built in private memory and then copied, so that the shared map never lacks a page
// that is in use, even if this process dies here.
void PageImage::rebuild_used_pages() {
  const std::uint64_t capacity = state_.capacity_pages;
  std::vector<std::uint64_t> words(divide_up(capacity, word_bits));
  words[0] = (1U << root_pages) - 1;
  for (const Tree& tree : root().trees) {
    walk_tree(*file_, tree, [&](PageRef ref, std::uint64_t /*height*/, std::uint64_t first_leaf) {
      if (raw(ref.page) >= capacity) {
        fail_corrupt(file_->path(), file_->size(), "the file ends before a page that is in use");
      }
      std::uint64_t& word = words[raw(ref.page) / word_bits];
      if ((word & bit_of(ref.page)) != 0 || first_leaf >= tree.extent) {
        fail_corrupt(file_->path(), offset_of(ref.page), "a page is in the wrong place in a tree");
      }
      word |= bit_of(ref.page);
    });
  }
  std::ranges::copy(words, used_words());
}

// Half the pages are free, so going on from the last one takes constant time on average, and gives
// a group neighbouring pages.
PageNumber PageImage::take_free_page() {
  const std::uint64_t capacity = state_.capacity_pages;
  std::uint64_t* words = used_words();
  std::uint64_t page = state_.next_page;
  for (int lap = 0; lap < 2; ++lap, page = 0) {
    while (page < capacity) {
      const std::uint64_t ahead = ~words[page / word_bits] >> page % word_bits;
      if ((ahead & 1) != 0) {
        words[page / word_bits] |= bit_of(PageNumber{page});
        state_.next_page = page + 1;
        return PageNumber{page};
      }
      page = ahead == 0 ? round_up(page + 1, word_bits)
                        : page + static_cast<std::uint64_t>(std::countr_zero(ahead));
    }
  }
  fail(Errc::no_space, "{} has no free page", quote_path(file_->path()));
}

void PageImage::free_page(PageNumber page) { used_words()[raw(page) / word_bits] &= ~bit_of(page); }

ImageUpdate::ImageUpdate(PageImage& image, Deadline deadline)
    : ImageUpdate(image, deadline, [](const File& file) {
        fail(Errc::io, "{} is halfway through an update in place", quote_path(file.path()));
      }) {}

ImageUpdate::ImageUpdate(PageImage& image, Deadline deadline,
                         FunctionRef<void(File&)> finish_in_place)
    : image_(image), fence_(image.file_, deadline) {
  if (image_.phase() == PageImage::Phase::idle) return;
  if (image_.phase() == PageImage::Phase::in_place) {
    finish_in_place(*image_.file_);
    image_.confirm(read_newest_root(file()).root);
  }
  // The dead holder may have written a root that names pages which we take to be free. Nobody was
  // told of it, so the confirmed root goes over it.
  try {
    image_.rebuild_used_pages();
  } catch (const DamageError&) {
    // The map keeps too many pages until the damage is healed.
  }
  publish(root());
}

void ImageUpdate::copy_on_write(const SortedChanges& changes, const Root& next) {
  swap_root([&](PagePlacer place) { return rewrite_trees(file(), next, changes, place); });
}

void ImageUpdate::rebuild(const LeafSource& source, Timestamp position) {
  image_.file_->allocate(image_.state_.capacity_pages * page_bytes);
  image_.file_->reallocate();
  file().drop_cache();
  Root next = root();
  next.position = position;
  swap_root([&](PagePlacer place) { return rebuild_trees(file(), next, source, place); });
  // Only now can the pages that hung under a damaged one be told from those in use.
  image_.set_progress(root(), PageImage::Phase::writing);
  image_.rebuild_used_pages();
  publish(root());
}

void ImageUpdate::verify_roots(const File& file) const {
  if (const std::uint64_t size = image_.state_.capacity_pages * page_bytes; file.size() < size) {
    fail_corrupt(file.path(), file.size(), fmt::format("the file had {} bytes", size));
  }
  const PageBuffer pages = PageBuffer::for_direct_io(root_pages * page_bytes);
  file.read_stored(0, pages.bytes());
  for (const Root& root : image_.state_.roots) {
    if (!std::ranges::equal(bytes_of(root), pages.bytes().subspan(root.offset(), sizeof root))) {
      fail_corrupt(file.path(), root.offset(), "a root block is not whole");
    }
  }
}

void ImageUpdate::swap_root(FunctionRef<Root(PagePlacer)> plan) {
  File& file = *image_.file_;
  image_.set_progress(root(), PageImage::Phase::writing);

  const PageBuffer batch{batch_bytes};
  std::size_t filled = 0;
  PageWrites writes;
  std::vector<PageNumber> replaced;
  std::vector<PageNumber> taken;
  Root rewritten;
  try {
    rewritten = plan([&](PageNumber old, Bytes contents) {
      if (filled == batch.size()) {
        writes.submit(file);
        filled = 0;
        if (taken.size() % pages_per_force == 0) file.force();
      }
      if (old != PageNumber::none) replaced.push_back(old);
      const PageNumber page = taken.emplace_back(image_.take_free_page());
      std::memcpy(batch.data() + filled, contents.data(), page_bytes);
      writes.add(page, batch.data() + filled);
      filled += page_bytes;
      return page;
    });
  } catch (const DamageError&) {
    // The healing may need every free page, and cannot find these by walking a damaged tree.
    for (const PageNumber page : taken) image_.free_page(page);
    throw;
  }
  if (filled > 0) {
    writes.submit(file);
    file.force();
  }

  write_root(rewritten.successor());
  for (const PageNumber page : replaced) image_.free_page(page);
  image_.set_progress(root(), PageImage::Phase::idle);
}

void ImageUpdate::publish(const Root& next) {
  image_.set_progress(root(), PageImage::Phase::writing);
  write_root(next.successor());
  image_.set_progress(root(), PageImage::Phase::idle);
}

void ImageUpdate::seal() {
  const std::array<Root, root_pages>& roots = image_.state_.roots;
  if (roots[0].position != roots[1].position || roots[0].epoch != roots[1].epoch ||
      roots[0].closed != roots[1].closed) {
    publish(root());
  }
}

Root ImageUpdate::plan_in_place(const SortedChanges& changes, Timestamp position,
                                FunctionRef<void(PageNumber, Bytes)> keep) {
  image_.set_progress(root(), PageImage::Phase::writing);
  Root next = root();
  next.position = position;
  const auto place = [&](PageNumber old, Bytes contents) {
    const PageNumber page = old != PageNumber::none ? old : image_.take_free_page();
    keep(page, contents);
    return page;
  };
  return rewrite_trees(file(), next, changes, place).successor();
}

void ImageUpdate::apply_in_place(const Root& planned, FunctionRef<void(File&)> write) {
  image_.set_progress(root(), PageImage::Phase::in_place);
  write(*image_.file_);
  image_.confirm(planned);
  image_.set_progress(root(), PageImage::Phase::idle);
}

void ImageUpdate::write_root(const Root& root) {
  image_.file_->write(root.offset(), bytes_of(root), WriteMode::forced);
  image_.confirm(root);
}

void PageWrites::add(PageNumber page, const std::byte* contents) {
  if (!writes_.empty()) {
    Write& last = writes_.back();
    const std::size_t size = last.bytes.size();
    if (last.offset + size == offset_of(page) && last.bytes.data() + size == contents) {
      last.bytes = {last.bytes.data(), size + page_bytes};
      return;
    }
  }
  writes_.push_back({offset_of(page), {contents, page_bytes}});
}

void PageWrites::submit(File& file) {
  file.write(writes_, WriteMode::cached);
  writes_.clear();
}

}  // namespace shmtx::detail
