#pragma once

#include <array>
#include <optional>

#include "suite.hpp"

namespace shmtx::bench {

/// One figure of one cell, over its turns.
struct Summary {
  double median;
  double least;
  double most;
};

/// Rows and columns keep the order in which they first came.
class TableResults {
 public:
  void add(const Cell& cell, const Figures& figures);

  std::optional<Summary> find(const std::string& row, const std::string& column,
                              const std::string& figure) const;

  /// Not a number if it was not measured.
  double median(const std::string& row, const std::string& column,
                const std::string& figure = "per_second") const;

  std::vector<std::string> rows;
  std::vector<std::string> columns;
  std::vector<std::string> figures;

 private:
  std::map<std::array<std::string, 3>, std::vector<double>> values_;
};

using Results = std::map<std::string, TableResults>;

}  // namespace shmtx::bench
