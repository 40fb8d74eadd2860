#include "admin/salvage/corroborated_entries.hpp"

#include <algorithm>
#include <numeric>
#include <unordered_map>

#include "admin/salvage/loss.hpp"
#include "runtime/disk/catalog.hpp"
#include "runtime/memory/allocator.hpp"

namespace shmtx::detail {
namespace {

/// Which parts of the data space objects have, and the size of the pieces in each page.
class AddressMap {
 public:
  explicit AddressMap(const ProvedState& state)
      : taken_(state.data.size() / step_bytes), piece_bytes_(state.data.size() / page_bytes) {
    for (std::uint64_t address = 0; address + sizeof(CatalogEntry) <= state.table.size();
         address += sizeof(CatalogEntry)) {
      if (!state.table.is_proved(address, sizeof(CatalogEntry))) continue;
      const auto entry = load<CatalogEntry>(state.table.data() + address);
      if (entry.type != 0 && is_well_formed(entry)) take(entry);
    }
  }

  bool is_well_formed(const CatalogEntry& entry) const {
    const TypeTag type{entry.type};
    if (entry.unused != 0) return false;
    if (!type.is_object()) return entry.file_address == 0;
    const std::uint64_t size = taken_.size() * step_bytes;
    if (!type.is_valid() || entry.generation == 0 || entry.file_address > size ||
        type.stored_size() > size - entry.file_address ||
        entry.file_address < built_in_entry(built_in_objects).file_address) {
      return false;
    }
    // A slab starts at a page, and its pieces follow each other with no gaps.
    const std::uint64_t piece = Allocator::piece_bytes(type.stored_size());
    return entry.file_address % std::gcd(piece, page_bytes) == 0;
  }

  /// Gives a well-formed entry its file address. Returns false if that contradicts another
  /// object's.
  bool take(const CatalogEntry& entry) {
    const std::size_t size = TypeTag{entry.type}.stored_size();
    const std::size_t piece = Allocator::piece_bytes(size);
    const std::size_t neighbours =
        std::exchange(piece_bytes_[entry.file_address / page_bytes], piece);
    bool fits = neighbours == 0 || neighbours == piece;
    for (std::uint64_t at = entry.file_address; at < entry.file_address + size; at += step_bytes) {
      fits &= !taken_[at / step_bytes];
      taken_[at / step_bytes] = true;
    }
    return fits;
  }

 private:
  static constexpr std::size_t step_bytes = 16;

  std::vector<bool> taken_;
  std::vector<std::size_t> piece_bytes_;
};

using EntriesById = std::unordered_map<ObjectId, CatalogEntry>;

/// The objects' entries that lie wholly in the page and outside the sector at `skipped`. Unset if
/// any is malformed. Entries that logged changes have supplied are newer, and are left out.
std::optional<EntriesById> entries_outside(const DamagedTablePage& page, std::size_t skipped,
                                           const ProvedSpace& table, const AddressMap& data_space) {
  EntriesById entries;
  for (std::uint64_t index = divide_up(page.address, sizeof(CatalogEntry));; ++index) {
    const std::uint64_t address = index * sizeof(CatalogEntry);
    const std::uint64_t at = address - page.address;
    if (at + sizeof(CatalogEntry) > page_bytes) return entries;
    if (at + sizeof(CatalogEntry) > skipped && at < skipped + sector_bytes) continue;
    if (index <= built_in_objects || table.is_proved(address, sizeof(CatalogEntry))) continue;
    const auto entry = load<CatalogEntry>(page.found.data() + at);
    if (!data_space.is_well_formed(entry)) return std::nullopt;
    if (entry.type == 0) continue;
    entries.emplace(object_id(static_cast<ObjectIndex>(index), entry.generation), entry);
  }
}

/// A write that the disk has dropped leaves an older page, all of whose entries are well formed.
/// That may end in zeros too, but they seldom start exactly where a sector does.
bool has_blanked_sector(const DamagedTablePage& page, std::size_t at) {
  const auto is_blank = [&](std::size_t first, std::size_t length) {
    return std::ranges::all_of(std::span{page.found}.subspan(first, length),
                               [](std::byte byte) { return byte == std::byte{0}; });
  };
  return is_blank(at, sector_bytes) &&
         (at == 0 ? !is_blank(sector_bytes, sizeof(CatalogEntry))
                  : !is_blank(at - sizeof(CatalogEntry), sizeof(CatalogEntry)));
}

/// Empty unless the page shows the damage of a bad sector, and no other.
EntriesById entries_beside_bad_sector(const DamagedTablePage& page, const ProvedSpace& table,
                                      AddressMap& data_space) {
  const bool has_junk = !entries_outside(page, page_bytes, table, data_space);
  for (std::size_t at = 0; at < page_bytes; at += sector_bytes) {
    // Zeros can make an entry malformed too, if they cover only a part of it.
    if (!has_junk && !has_blanked_sector(page, at)) continue;
    std::optional<EntriesById> entries = entries_outside(page, at, table, data_space);
    if (!entries) continue;
    // Blaming the wrong sector could leave a half-damaged entry that only looks well formed.
    for (std::size_t other = at + sector_bytes; other < page_bytes; other += sector_bytes) {
      if (!has_junk && !has_blanked_sector(page, other)) continue;
      if (const auto rival = entries_outside(page, other, table, data_space)) {
        std::erase_if(*entries, [&](const auto& entry) { return !rival->contains(entry.first); });
      }
    }
    const auto fits = [&](const auto& entry) { return data_space.take(entry.second); };
    return std::ranges::all_of(*entries, fits) ? std::move(*entries) : EntriesById{};
  }
  return {};
}

}  // namespace

void keep_corroborated_entries(ProvedState& state, std::span<const DamagedTablePage> pages) {
  if (pages.empty()) return;
  AddressMap data_space{state};
  EntriesById candidates;
  for (const DamagedTablePage& page : pages) {
    candidates.merge(entries_beside_bad_sector(page, state.table, data_space));
  }
  std::uint64_t kept = 0;
  // Bytes that are not proved are zeros, and so are no id.
  for (std::uint64_t at = 0; at < state.data.size() && !candidates.empty();
       at += sizeof(ObjectId)) {
    const auto found = candidates.find(load<ObjectId>(state.data.data() + at));
    if (found == candidates.end()) continue;
    state.table.overwrite(catalog_address(index_of(found->first)), bytes_of(found->second));
    candidates.erase(found);
    ++kept;
  }
  if (kept == 0) return;
  state.is_proved_from_root = false;
  state.damage.push_back(
      fmt::format("the copy has {} whose table entries lie beside a bad sector; other data agrees "
                  "with those entries, but no checksum proves them",
                  counted(kept, "object")));
}

}  // namespace shmtx::detail
