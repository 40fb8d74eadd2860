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
  remember(columns, cell.column);
  for (const auto& [name, value] : measured) {
    const std::size_t slash = name.find('/');
    const std::string row = slash == std::string::npos ? cell.row : name.substr(0, slash);
    const std::string figure = slash == std::string::npos ? name : name.substr(slash + 1);
    remember(rows, row);
    if (figure == "operations") continue;
    remember(figures, figure);
    values_[{row, cell.column, figure}].push_back(value);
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
