#include "crash/simulated_file.hpp"

namespace shmtx::crash {
namespace {

using detail::Caching;
using detail::page_bytes;
using detail::sector_bytes;

constexpr std::uint64_t sectors_per_page = page_bytes / sector_bytes;

/// Visits the number of each sector or page that overlaps a range of bytes.
template <class Visit>
void for_each_unit(std::uint64_t unit_bytes, std::uint64_t from, std::uint64_t to, Visit visit) {
  for (std::uint64_t unit = from / unit_bytes; unit * unit_bytes < to; ++unit) visit(unit);
}

/// Copies as much of `part` as fits.
void overwrite(std::string& whole, std::uint64_t offset, const std::string& part) {
  if (offset < whole.size()) part.copy(&whole[offset], whole.size() - offset);
}

std::string padded_part(const std::string& whole, std::uint64_t offset, std::size_t length) {
  std::string part(length, '\0');
  if (offset < whole.size()) whole.copy(part.data(), length, offset);
  return part;
}

void mark_page(std::vector<bool>& pages, std::uint64_t page) {
  if (pages.size() <= page) pages.resize(page + 1);
  pages[page] = true;
}

/// Nearly all and nearly none are the outcomes that even odds would never give.
std::size_t pick_odds_in_64(Random& random) {
  constexpr std::array<std::size_t, 5> odds{0, 2, 32, 62, 64};
  return odds[random.below(odds.size())];
}

}  // namespace

SimulatedFile::SimulatedFile(const std::string& contents)
    : current_(contents),
      durable_(contents),
      written_((contents.size() + page_bytes - 1) / page_bytes, true) {}

std::size_t SimulatedFile::read(std::uint64_t offset, detail::MutableBytes target,
                                Caching caching) const {
  if (offset >= current_.size()) return 0;
  auto* const into = reinterpret_cast<char*>(target.data());
  if (caching == Caching::buffered || stale_.empty())
    return current_.copy(into, target.size(), offset);
  std::string on_disk = current_;
  for (const std::uint64_t page : stale_) overwrite(on_disk, page * page_bytes, page_on_disk(page));
  return on_disk.copy(into, target.size(), offset);
}

void SimulatedFile::write(const detail::Write& write, Caching caching) {
  const std::uint64_t end = write.offset + write.bytes.size();
  if (end > current_.size()) resize(end);
  for_each_unit(page_bytes, write.offset, end, [&](std::uint64_t page) {
    dirty_[page] = caching;
    if (!stale_.contains(page)) return;
    if (caching == Caching::direct) return evict_page(page);
    if (stuck_.contains(page)) return;
    // The whole page is dirty again, and takes what it holds along to the disk.
    stale_.erase(page);
    for_each_unit(sector_bytes, page * page_bytes, (page + 1) * page_bytes,
                  [&](std::uint64_t sector) { note_unforced(sector); });
  });
  std::memcpy(&current_[write.offset], write.bytes.data(), write.bytes.size());
  for_each_unit(sector_bytes, write.offset, end, [&](std::uint64_t sector) {
    if (!stuck_.contains(sector / sectors_per_page)) note_unforced(sector);
  });
}

void SimulatedFile::resize(std::uint64_t size) {
  const std::uint64_t old_size = current_.size();
  current_.resize(size);
  unforced_sizes_.push_back(size);
  if (size >= old_size) return;
  for_each_unit(sector_bytes, size, old_size, [&](std::uint64_t sector) { note_unforced(sector); });
  const std::uint64_t pages = (size + page_bytes - 1) / page_bytes;
  dirty_.erase(dirty_.lower_bound(pages), dirty_.end());
  stale_.erase(stale_.lower_bound(pages), stale_.end());
  stuck_.erase(stuck_.lower_bound(pages), stuck_.end());
  if (written_.size() > pages) written_.resize(pages);
}

void SimulatedFile::force() {
  durable_.resize(current_.size());
  unforced_sizes_.clear();
  while (!unforced_.empty()) make_durable(unforced_.begin()->first);
  dirty_.clear();
}

void SimulatedFile::force(const detail::Write& write) {
  const std::uint64_t end = write.offset + write.bytes.size();
  if (durable_.size() < end) durable_.resize(end);
  std::erase_if(unforced_sizes_, [&](std::size_t other) { return other < end; });
  for_each_unit(sector_bytes, write.offset, end,
                [&](std::uint64_t sector) { make_durable(sector); });
  for_each_unit(page_bytes, write.offset, end, [&](std::uint64_t page) {
    const auto next = unforced_.lower_bound(page * sectors_per_page);
    if (next == unforced_.end() || next->first / sectors_per_page != page) dirty_.erase(page);
  });
}

void SimulatedFile::fail_force(Random& random) {
  const std::size_t odds = pick_odds_in_64(random);
  while (!dirty_.empty()) fail_page(dirty_.begin()->first, odds, random);
}

void SimulatedFile::fail_writeback(const detail::Write& write, Random& random) {
  const std::size_t odds = pick_odds_in_64(random);
  for_each_unit(page_bytes, write.offset, write.offset + write.bytes.size(),
                [&](std::uint64_t page) {
                  const auto found = dirty_.find(page);
                  if (found != dirty_.end() && found->second == Caching::buffered)
                    fail_page(page, odds, random);
                });
}

void SimulatedFile::evict(const std::function<bool()>& chosen) {
  for (auto next = stale_.begin(); next != stale_.end();) {
    const std::uint64_t page = *next++;
    if (!dirty_.contains(page) && chosen()) evict_page(page);
  }
}

SimulatedFile SimulatedFile::after_power_cut(Random& random) const {
  SimulatedFile left;
  left.durable_ = durable_;
  left.written_ = written_;
  const std::size_t size_choice = random.below(unforced_sizes_.size() + 1);
  if (size_choice > 0) left.durable_.resize(unforced_sizes_[size_choice - 1]);

  const std::size_t odds = pick_odds_in_64(random);
  for (const auto& [sector, states] : unforced_) {
    const std::uint64_t offset = sector * sector_bytes;
    if (offset >= left.durable_.size() || random.below(64) >= odds) continue;
    overwrite(left.durable_, offset,
              random.one_in(4) ? states[random.below(states.size())] : states.back());
    mark_page(left.written_, sector / sectors_per_page);
  }
  left.current_ = left.durable_;
  return left;
}

std::string SimulatedFile::page_on_disk(std::uint64_t page) const {
  std::string contents = padded_part(durable_, page * page_bytes, page_bytes);
  for (std::uint64_t i = 0; i < sectors_per_page; ++i) {
    const auto found = unforced_.find(page * sectors_per_page + i);
    if (found != unforced_.end()) overwrite(contents, i * sector_bytes, found->second.back());
  }
  return contents;
}

void SimulatedFile::note_unforced(std::uint64_t sector) {
  unforced_[sector].push_back(padded_part(current_, sector * sector_bytes, sector_bytes));
}

void SimulatedFile::make_durable(std::uint64_t sector) {
  const auto states = unforced_.extract(sector);
  if (states.empty() || sector * sector_bytes >= durable_.size()) return;
  overwrite(durable_, sector * sector_bytes, states.mapped().back());
  mark_page(written_, sector / sectors_per_page);
}

// A sector that escapes has reached the disk's volatile cache, and so stays among the unforced.
void SimulatedFile::fail_page(std::uint64_t page, std::size_t odds_in_64, Random& random) {
  const Caching caching = dirty_.extract(page).mapped();
  const bool unwritten = page >= written_.size() || !written_[page];
  const bool sticks = caching == Caching::buffered && unwritten && random.below(64) < odds_in_64;
  if (sticks) stuck_.insert(page);
  for (std::uint64_t i = 0; i < sectors_per_page; ++i) {
    if (sticks || random.below(64) < odds_in_64) unforced_.erase(page * sectors_per_page + i);
  }
  stale_.insert(page);
  if (caching == Caching::direct) evict_page(page);
}

void SimulatedFile::evict_page(std::uint64_t page) {
  overwrite(current_, page * page_bytes, page_on_disk(page));
  stale_.erase(page);
  stuck_.erase(page);
}

}  // namespace shmtx::crash
