#include "results.hpp"

#include <algorithm>
#include <cmath>

namespace shmtx::bench {
namespace {

void remember(std::vector<std::string>& names, const std::string& name) {
  if (std::ranges::find(names, name) == names.end()) names.push_back(name);
}

}  // namespace

void TableResults::add(const Cell& cell, const Figures& measured) {
  remember(rows, cell.row);
  remember(columns, cell.column);
  for (const auto& [figure, value] : measured) {
    if (figure == "operations") continue;
    remember(figures, figure);
    values_[{cell.row, cell.column, figure}].push_back(value);
  }
}

std::optional<Summary> TableResults::find(const std::string& row, const std::string& column,
                                          const std::string& figure) const {
  const auto found = values_.find({row, column, figure});
  if (found == values_.end()) return std::nullopt;
  std::vector<double> sorted = found->second;
  std::ranges::sort(sorted);
  return Summary{sorted[sorted.size() / 2], sorted.front(), sorted.back()};
}

double TableResults::median(const std::string& row, const std::string& column,
                            const std::string& figure) const {
  const std::optional<Summary> summary = find(row, column, figure);
  return summary ? summary->median : std::nan("");
}

}  // namespace shmtx::bench
