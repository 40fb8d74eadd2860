#include "nested/access_set.hpp"

#include <bit>

#include "base/bytes.hpp"

namespace shmtx::detail {
namespace {

constexpr std::size_t most_scanned = 16;
constexpr std::size_t most_kept = 16384;

}  // namespace

std::size_t AccessSet::first_probe(ObjectId id) const {
  constexpr std::uint64_t golden_ratio = 0x9e3779b97f4a7c15;
  return raw(id) * golden_ratio >> (std::countl_zero(table_.size()) + 1);
}

const Access* AccessSet::find(ObjectId id) const {
  if (table_.empty()) {
    for (const Access& access : accesses_) {
      if (access.id == id) return &access;
    }
    return nullptr;
  }
  for (std::size_t i = first_probe(id); table_[i] != 0; i = (i + 1) & (table_.size() - 1)) {
    if (accesses_[table_[i] - 1].id == id) return &accesses_[table_[i] - 1];
  }
  return nullptr;
}

void AccessSet::enter(std::size_t position) {
  std::size_t i = first_probe(accesses_[position].id);
  while (table_[i] != 0) i = (i + 1) & (table_.size() - 1);
  table_[i] = static_cast<std::uint32_t>(position + 1);
}

Access& AccessSet::add(const Access& access) {
  const std::size_t count = accesses_.size();
  if (count >= most_scanned && 2 * count >= table_.size()) {
    table_.assign(std::bit_ceil(8 * count), 0);
    for (std::size_t i = 0; i < count; ++i) enter(i);
  }
  accesses_.push_back(access);
  if (!table_.empty()) enter(count);
  return accesses_.back();
}

void AccessSet::clear() {
  if (accesses_.size() > most_kept) *this = {};
  accesses_.clear();
  table_.clear();
}

}  // namespace shmtx::detail
