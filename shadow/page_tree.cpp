#include "shadow/page_tree.hpp"

#include <algorithm>
#include <numeric>

#include "base/checksum.hpp"

namespace shmtx::detail {
namespace {

using Edits = std::span<const std::byte* const>;

std::uint64_t leaf_of(const std::byte* edit) { return decode_change(edit).page(); }

void sort_by_leaf(std::vector<const std::byte*>& edits, std::uint64_t extent) {
  std::vector<const std::byte*> sorted(edits.size());
  if (edits.size() < extent / 8) {
    std::vector<std::pair<std::uint64_t, std::size_t>> order(edits.size());
    for (std::size_t i = 0; i < edits.size(); ++i) order[i] = {leaf_of(edits[i]), i};
    std::ranges::sort(order);
    for (std::size_t i = 0; i < edits.size(); ++i) sorted[i] = edits[order[i].second];
  } else {
    std::vector<std::size_t> starts(extent + 1);
    for (const std::byte* edit : edits) ++starts[leaf_of(edit) + 1];
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    for (const std::byte* edit : edits) sorted[starts[leaf_of(edit)]++] = edit;
  }
  edits = std::move(sorted);
}

void walk(const File& image, PageRef ref, std::uint64_t height, std::uint64_t first_leaf,
          FunctionRef<void(PageRef, std::uint64_t, std::uint64_t)> visit) {
  if (ref.page == PageNumber::none) return;
  visit(ref, height, first_leaf);
  if (height == 0) return;
  Children children;
  read_page(image, ref, std::as_writable_bytes(std::span{children}));
  for (std::uint64_t i = 0; i < tree_fanout; ++i) {
    walk(image, children[i], height - 1, first_leaf + i * leaves_under(height - 1), visit);
  }
}

struct Rewriter {
  const File& image;
  PagePlacer place;

  /// `old` has `old_height`, which is less than `height` where the tree is getting taller.
  PageRef subtree(PageRef old, std::uint64_t old_height, std::uint64_t height, Edits edits) const {
    if (old.page == PageNumber::none) old_height = height;
    if (edits.empty() && old_height == height) return old;
    if (height == 0) return leaf(old, edits);

    const auto take_child = [&](std::uint64_t index) {
      const auto end = std::ranges::partition_point(
          edits, [&](const std::byte* edit) { return child_index(edit, height) <= index; });
      const Edits taken{edits.begin(), end};
      edits = edits.subspan(taken.size());
      return taken;
    };
    Children children{};
    if (old_height < height) {
      children[0] = subtree(old, old_height, height - 1, take_child(0));
      old = {};
    } else {
      read_page(image, old, std::as_writable_bytes(std::span{children}));
    }
    while (!edits.empty()) {
      const std::uint64_t i = child_index(edits.front(), height);
      children[i] = subtree(children[i], height - 1, height - 1, take_child(i));
    }
    return finish(old, std::as_bytes(std::span{children}));
  }

  PageRef leaf(PageRef old, Edits edits) const {
    constexpr std::size_t lookahead = 8;
    std::array<std::byte, page_bytes> contents;
    const bool replaced = decode_change(edits.front()).bytes.size() == page_bytes;
    if (!replaced) read_page(image, old, contents);
    for (std::size_t i = 0; i < edits.size(); ++i) {
      if (i + lookahead < edits.size()) __builtin_prefetch(edits[i + lookahead]);
      const Change change = decode_change(edits[i]);
      std::memcpy(&contents[change.address % page_bytes], change.bytes.data(), change.bytes.size());
    }
    return finish(old, contents);
  }

  PageRef finish(PageRef old, Bytes contents) const {
    return {place(old.page, contents), checksum(contents)};
  }

  static std::uint64_t child_index(const std::byte* edit, std::uint64_t height) {
    return leaf_of(edit) / leaves_under(height - 1) % tree_fanout;
  }
};

}  // namespace

void verify_page(const File& image, PageRef ref, Bytes contents) {
  if (contents.size() < page_bytes) {
    fail_corrupt(image.path(), offset_of(ref.page), "the file ends before a page that is in use");
  }
  if (checksum(contents.first(page_bytes)) != ref.checksum) {
    fail_corrupt(image.path(), offset_of(ref.page), "a page does not match its checksum");
  }
}

void read_page(const File& image, PageRef ref, MutableBytes contents) {
  if (ref.page == PageNumber::none) {
    std::memset(contents.data(), 0, page_bytes);
    return;
  }
  verify_page(image, ref, contents.first(image.read_stored(offset_of(ref.page), contents)));
}

PageRef find_page(const File& image, const Tree& tree, std::uint64_t height, std::uint64_t leaf) {
  PageRef ref = tree.top;
  for (std::uint64_t at = tree.height; at > height; --at) {
    Children children;
    read_page(image, ref, std::as_writable_bytes(std::span{children}));
    ref = children[leaf / leaves_under(at - 1) % tree_fanout];
  }
  return ref;
}

void walk_tree(const File& image, const Tree& tree,
               FunctionRef<void(PageRef, std::uint64_t, std::uint64_t)> visit) {
  walk(image, tree.top, tree.height, 0, visit);
}

std::uint64_t pages_for(const Extents& extents) {
  std::uint64_t total = 0;
  for (std::uint64_t level : extents) {
    for (; level > 1; level = divide_up(level, tree_fanout)) total += level;
    total += level;
  }
  return total;
}

SortedChanges::SortedChanges(std::span<const Bytes> lists) {
  for (Bytes list : lists) {
    for (Change change{}; !list.empty();) {
      const std::byte* encoded = list.data();
      if (!next_change(list, change)) fail(Errc::corrupt, "a list of changes is malformed");
      encoded_[raw(change.space)].push_back(encoded);
      extents_[raw(change.space)] = std::max(extents_[raw(change.space)], change.page() + 1);
    }
  }
  for (const Space space : all_spaces) sort_by_leaf(encoded_[raw(space)], extents_[raw(space)]);
}

Root rewrite_trees(const File& image, Root root, const SortedChanges& changes, PagePlacer place) {
  const Rewriter rewriter{image, place};
  for (const Space space : all_spaces) {
    Tree& tree = root.trees[raw(space)];
    const std::uint64_t old_height = tree.height;
    tree.extend_to(changes.extents()[raw(space)]);
    tree.top = rewriter.subtree(tree.top, old_height, tree.height, changes.of(space));
  }
  return root;
}

}  // namespace shmtx::detail
