#include "shadow/root.hpp"

#include <algorithm>

#include <shmtx/options.hpp>

#include "base/checksum.hpp"

namespace shmtx::detail {
namespace {

static_assert(raw(Strategy::automatic) == 0 && raw(Strategy::wal) == 1 &&
              raw(Strategy::intention_list) == 2 && raw(Strategy::shadow_paging) == 3);
static_assert(raw(DeadlockPolicy::detect) == 0 && raw(DeadlockPolicy::wait_die) == 1 &&
              raw(DeadlockPolicy::wound_wait) == 2 && raw(DeadlockPolicy::timeout) == 3);

bool is_plausible(const Root& root, std::uint64_t offset) {
  constexpr std::uint64_t far_from_wrapping = std::uint64_t{1} << 60;
  const auto fits = [](const Tree& tree) {
    return tree.height <= max_tree_height && tree.extent <= leaves_under(tree.height);
  };
  return root.version >= 1 && root.offset() == offset &&
         root.settings.strategy <= raw(Strategy::shadow_paging) &&
         root.settings.deadlock_policy <= raw(DeadlockPolicy::timeout) &&
         root.sequence < far_from_wrapping && raw(root.position) < far_from_wrapping &&
         root.position >= creation && std::ranges::all_of(root.trees, fits);
}

}  // namespace

void Tree::extend_to(std::uint64_t leaves) {
  extent = std::max(extent, leaves);
  while (leaves_under(height) < extent) ++height;
}

Root Root::successor() const {
  Root next = *this;
  ++next.sequence;
  next.checksum = own_checksum(next);
  return next;
}

NewestRoot read_newest_root(const File& image) {
  std::array<Root, root_pages> roots;
  std::optional<Root> newest;
  std::optional<std::uint64_t> damaged_offset;
  for (std::uint64_t i = 0; i < root_pages; ++i) {
    std::array<std::byte, sizeof(Root)> sector{};
    image.read_stored(i * page_bytes, sector);
    const Root& root = roots[i] = load<Root>(sector.data());
    const bool whole = root.magic == Root::expected_magic && root.checksum == own_checksum(root);
    if (whole && root.version > format_version) fail_newer_format(image.path(), root.version);
    if (!whole || !is_plausible(root, i * page_bytes)) {
      damaged_offset = i * page_bytes;
    } else if (!newest || root.sequence > newest->sequence) {
      newest = root;
    }
  }
  if (newest && damaged_offset) return {*newest, damaged_offset};
  if (newest) {
    return {.root = *newest,
            .has_other_trees = roots[0].trees != roots[1].trees,
            .both_closed = roots[0].closed != 0 && roots[1].closed != 0};
  }

  // A later format may checksum its roots in another way; two that agree are not chance.
  if (roots[0].magic == Root::expected_magic && roots[0].version > format_version &&
      roots[0].version == roots[1].version) {
    fail_newer_format(image.path(), roots[0].version);
  }
  fail_corrupt(image.path(), 0, "neither root block is whole");
}

void write_first_roots(File& image, std::uint64_t identity, Settings settings) {
  const PageBuffer pages = PageBuffer::zeroed(root_pages * page_bytes);
  Root root{.settings = settings, .closed = 1, .identity = identity, .position = creation};
  for (std::uint64_t i = 0; i < root_pages; ++i) {
    root = root.successor();
    store(pages.data() + root.offset(), root);
  }
  image.allocate(pages.size());
  image.write(0, pages.bytes(), WriteMode::cached);
}

}  // namespace shmtx::detail
