// This is a limited discrepancy search. Each reference has one likeliest value, and arrangements
// are tried in the order of how far they depart from those. Two facts say what is likely:
//
// - An older version of the inner page names the older children, and a child that has been
//   rewritten since resembles its older self.
// - Pages that were written together have rising page numbers.
//
// These only order the attempts. Nothing but the checksum accepts one.
#include "admin/salvage/reference_search.hpp"

#include <algorithm>
#include <map>

#include "base/checksum.hpp"

namespace shmtx::detail {
namespace {

class ReferenceSearch {
 public:
  ReferenceSearch(const SparePages& spare, const InnerPage& page, std::uint64_t height,
                  std::size_t used, std::uint64_t expected)
      : spare_(spare), page_(page), has_leaves_(height == 1), used_(used), expected_(expected) {
    std::ranges::fill(std::span{page_}.subspan(used), PageRef{});
    const auto is_possible = [&](PageRef ref) { return ref == PageRef{} || spare.is_sound(ref); };
    for (const SparePages::Page& child : spare.all()) {
      if (has_leaves_ || std::ranges::all_of(child.contents, is_possible)) {
        pool_.push_back(&child);
      }
    }
    taken_.resize(pool_.size());
  }

  std::optional<InnerPage> run() {
    const std::vector<std::size_t> sectors = suspect_sectors();
    const InnerPage found = page_;
    for (const std::size_t first : sectors) {
      page_ = found;
      first_ = first;
      end_ = std::min(first + per_sector, used_);
      steps_left_ = most_steps / sectors.size();
      if (search_sector()) return page_;
    }
    return std::nullopt;
  }

 private:
  static constexpr std::size_t per_sector = sector_bytes / sizeof(PageRef);
  static constexpr std::size_t most_steps = std::size_t{1} << 24;
  static constexpr std::size_t steps_for_a_checksum = 16;
  static constexpr std::size_t most_older_versions = 4;
  static constexpr std::size_t most_successors = 4;
  static constexpr int most_discrepancies = 24;

  /// What an older version of the page says of one reference. Children are indexes in the pool.
  struct Hint {
    std::optional<std::size_t> child;
    std::vector<std::size_t> successors;  ///< Pages that resemble the child, the closest first.
    bool was_null = false;
  };
  using Hints = std::array<Hint, per_sector>;

  /// The first references of the sectors that hold junk, or failing that of those that are blank.
  std::vector<std::size_t> suspect_sectors() const {
    std::vector<std::size_t> junk;
    std::vector<std::size_t> blank;
    for (std::size_t first = 0; first < used_; first += per_sector) {
      const auto sector = std::span{page_}.subspan(first, per_sector);
      if (std::ranges::any_of(sector, [&](PageRef ref) { return spare_.is_sound(ref); })) continue;
      (std::ranges::count(sector, PageRef{}) == per_sector ? blank : junk).push_back(first);
    }
    if (junk.size() > 1) return {};
    return junk.empty() ? blank : junk;
  }

  std::optional<std::size_t> index_in_pool(PageRef ref) const {
    const SparePages::Page* page = spare_.find(ref);
    const auto found = std::ranges::lower_bound(pool_, page);
    if (page == nullptr || found == pool_.end() || *found != page) return std::nullopt;
    return static_cast<std::size_t>(found - pool_.begin());
  }

  /// Spare pages that may be older versions of this one, the likeliest first.
  std::vector<const InnerPage*> older_versions() const {
    std::multimap<std::size_t, const InnerPage*, std::greater<>> ranked;
    for (const SparePages::Page& older : spare_.all()) {
      std::size_t score = 0;
      bool is_too_long = false;
      for (std::size_t i = 0; i < tree_fanout; ++i) {
        const PageRef ref = older.contents[i];
        if (ref == PageRef{}) continue;
        is_too_long |= i >= used_;
        if (i >= first_ && i < end_ ? index_in_pool(ref).has_value() : ref == page_[i]) ++score;
      }
      if (score > 0 && !is_too_long) ranked.emplace(score, &older.contents);
    }
    std::vector<const InnerPage*> versions;
    for (const auto& [score, version] : ranked) {
      if (versions.size() < most_older_versions) versions.push_back(version);
    }
    return versions;
  }

  /// Inner pages that share one reference are versions of each other. Unrelated leaves often have
  /// much in common, so they must share most of their bytes.
  std::vector<std::size_t> successors_of(std::size_t child) const {
    const InnerPage& older = pool_[child]->contents;
    const auto filled =
        tree_fanout - static_cast<std::size_t>(std::ranges::count(older, PageRef{}));
    std::multimap<std::size_t, std::size_t, std::greater<>> ranked;
    for (std::size_t other = 0; other < pool_.size(); ++other) {
      std::size_t shared = 0;
      for (std::size_t i = 0; i < tree_fanout; ++i) {
        if (older[i] != PageRef{} && older[i] == pool_[other]->contents[i]) ++shared;
      }
      if (other != child && shared > (has_leaves_ ? filled / 2 : 0)) ranked.emplace(shared, other);
    }
    std::vector<std::size_t> successors;
    for (const auto& [shared, other] : ranked) {
      if (successors.size() < most_successors) successors.push_back(other);
    }
    return successors;
  }

  Hints hints_from(const InnerPage& older) const {
    Hints hints;
    bool has_later_child = false;
    for (std::size_t i = tree_fanout; i-- > first_;) {
      const bool is_null = older[i] == PageRef{};
      has_later_child |= !is_null;
      if (i >= end_) continue;
      Hint& hint = hints[i - first_];
      hint.was_null = is_null && has_later_child;
      hint.child = index_in_pool(older[i]);
      if (hint.child) hint.successors = successors_of(*hint.child);
    }
    return hints;
  }

  bool search_sector() {
    std::vector<Hints> guides;
    for (const InnerPage* older : older_versions()) guides.push_back(hints_from(*older));
    guides.emplace_back();
    for (int allowed = 0; allowed <= most_discrepancies; ++allowed) {
      for (const Hints& hints : guides) {
        hints_ = &hints;
        if (fill(first_, 0, allowed)) return true;
      }
    }
    return false;
  }

  /// Fills the references from `slot` on in every way that costs exactly `allowed` discrepancies.
  /// In the pool, `next` follows the last child that was taken to be newly written.
  bool fill(std::size_t slot, std::size_t next, int allowed) {
    if (steps_left_ < steps_for_a_checksum) return false;
    if (slot == end_) {
      if (allowed > 0) return false;
      steps_left_ -= steps_for_a_checksum;
      return checksum(bytes_of(page_)) == expected_;
    }
    --steps_left_;
    const Hint& hint = (*hints_)[slot - first_];
    const auto take = [&](std::size_t child, int cost) {
      if (cost > allowed || taken_[child]) return false;
      page_[slot] = pool_[child]->ref;
      taken_[child] = true;
      const bool found = fill(slot + 1, child == hint.child ? next : child + 1, allowed - cost);
      taken_[child] = false;
      return found;
    };

    for (const std::size_t child : hint.successors) {
      if (take(child, child == hint.successors.front() ? 0 : 1)) return true;
    }
    if (hint.child && take(*hint.child, hint.successors.empty() ? 0 : 1)) return true;
    std::size_t following = next;
    while (following < pool_.size() && taken_[following]) ++following;
    if (following < pool_.size() && take(following, hint.child || hint.was_null ? 1 : 0)) {
      return true;
    }
    // A page that was never written has no reference, and such pages come in runs.
    const int null_cost = hint.was_null || (slot > first_ && page_[slot - 1] == PageRef{}) ? 0 : 1;
    if (!hint.child && null_cost <= allowed) {
      page_[slot] = {};
      if (fill(slot + 1, next, allowed - null_cost)) return true;
    }
    const int jump_cost = has_leaves_ && slot > first_ ? 2 : 1;
    for (std::size_t child = 0; jump_cost <= allowed && child < pool_.size(); ++child) {
      if (steps_left_ < steps_for_a_checksum) return false;
      if (child != following && child != hint.child && take(child, jump_cost)) return true;
    }
    return false;
  }

  const SparePages& spare_;
  InnerPage page_;
  bool has_leaves_;
  std::size_t used_;
  std::uint64_t expected_;

  /// The pages that could be children. Above the lowest level, their own references are all sound.
  std::vector<const SparePages::Page*> pool_;
  std::vector<bool> taken_;

  // The references that are being searched for, and the state of that search.
  std::size_t first_ = 0;
  std::size_t end_ = 0;
  const Hints* hints_ = nullptr;
  std::size_t steps_left_ = 0;
};

}  // namespace

bool search_for_references(const SparePages& spare, InnerPage& page, std::uint64_t height,
                           std::size_t used, std::uint64_t expected) {
  const std::optional<InnerPage> found = ReferenceSearch{spare, page, height, used, expected}.run();
  if (found) page = *found;
  return found.has_value();
}

}  // namespace shmtx::detail
