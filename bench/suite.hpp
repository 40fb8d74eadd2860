// Benchmarks come in tables. Each cell is one Google Benchmark, named "table/row/column", that runs
// in a process of its own and gives figures by name. The cells of a table take turns, several times
// over, so that a noisy moment does not fall on one column alone.
#pragma once

#include <chrono>
#include <functional>
#include <map>
#include <string>
#include <vector>

namespace shmtx::bench {

using Clock = std::chrono::steady_clock;
using Seconds = std::chrono::duration<double>;
using Figures = std::map<std::string, double>;

/// A cell that measures several rows on one store names its figures "row/figure".
struct Cell {
  std::string row;
  std::string column;
  std::function<Figures()> run;  ///< Throws if a result is wrong.
};

struct Table {
  std::string name;
  int turns;
  std::vector<Cell> cells;
};

/// With `quick`, everything is small and short, and the figures mean nothing.
struct Plan {
  bool quick = false;
  std::string columns;  ///< Only those whose names contain this are run.

  bool wants(std::string_view column) const { return column.find(columns) != std::string::npos; }
  Seconds window(double seconds) const { return Seconds{quick ? 0.01 : seconds}; }
  int turns(int count) const { return quick ? 1 : count; }
  std::size_t scaled(std::size_t count) const {
    return quick ? std::max<std::size_t>(count / 500, 1) : count;
  }
};

Table peer_table(const Plan& plan);
Table session_table(const Plan& plan);
Table ycsb_table(const Plan& plan);
Table tpcc_table(const Plan& plan);
Table strategy_table(const Plan& plan);
Table back_end_table(const Plan& plan);
Table contention_table(const Plan& plan);
Table crowd_table(const Plan& plan);
Table nesting_table(const Plan& plan);
Table waiting_table(const Plan& plan);
Table global_table(const Plan& plan);
Table scale_table(const Plan& plan);
Table latch_table(const Plan& plan);
Table record_table(const Plan& plan);

}  // namespace shmtx::bench
