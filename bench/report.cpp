#include "report.hpp"

#include <fmt/format.h>

#include <cmath>
#include <nlohmann/json.hpp>

namespace shmtx::bench {
namespace {

struct Ratio {
  std::string what;
  double value;
  double goal;
  bool at_least;

  bool met() const { return at_least ? value >= goal : value <= goal; }
};

/// Three significant digits, with commas.
std::string rounded(double value) {
  if (value < 1000) return fmt::format("{:.3g}", std::min(value, 999.0));
  const double unit = std::pow(10, std::floor(std::log10(value)) - 2);
  std::string digits = fmt::format("{:.0f}", std::round(value / unit) * unit);
  for (std::size_t at = digits.size(); at > 3;) digits.insert(at -= 3, ",");
  return digits;
}

/// The quickest column of the row that is not shmtx's.
std::string best_peer(const TableResults& table, const std::string& row) {
  std::string best;
  for (const std::string& column : table.columns) {
    if (column.starts_with("shmtx") || !table.find(row, column, "per_second")) continue;
    if (best.empty() || table.median(row, column) > table.median(row, best)) best = column;
  }
  return best;
}

void add_peer_ratios(const TableResults& peers, std::vector<Ratio>& ratios) {
  struct Goal {
    const char* row;
    const char* against;
    double by_ref;
    double by_key;
  };
  for (const auto& [row, against, by_ref, by_key] : std::initializer_list<Goal>{
           {"sync, 1 process", nullptr, 1.05, 1.05},
           {"sync, 8 processes", nullptr, 2.2, 2.2},
           {"sync, 64 processes", nullptr, 3, 3},
           {"256 deferred, then flush; 2 processes", "sync, 64 processes", 15, 10},
           {"deferred, 1 process", nullptr, 1.5, 1},
           {"deferred, 2 processes", nullptr, 10, 10},
           {"reads, 2 processes", nullptr, 2, 1}}) {
    const std::string peer_row = against != nullptr ? against : row;
    const std::string best = best_peer(peers, peer_row);
    for (const auto& [way, goal] : {std::pair{"by Ref", by_ref}, std::pair{"by key", by_key}}) {
      ratios.push_back(
          {fmt::format("{}, {}, to {}{}", row, way, best,
                       against != nullptr ? " at " + peer_row : ""),
           peers.median(row, std::string{"shmtx "} + way) / peers.median(peer_row, best), goal,
           true});
    }
  }
  for (const char* column : {"shmtx by Ref", "shmtx by key"}) {
    ratios.push_back({fmt::format("two deferred writers to one, {}", column),
                      peers.median("deferred, 2 processes", column) /
                          peers.median("deferred, 1 process", column),
                      1.2, true});
  }
}

void add_workload_ratios(Results& results, std::vector<Ratio>& ratios) {
  const auto add = [&](const std::string& name, const std::string& row, double goal) {
    const TableResults& table = results[name];
    const std::string best = best_peer(table, row);
    ratios.push_back({fmt::format("{}: {}, to {}", name, row, best),
                      table.median(row, "shmtx") / table.median(row, best), goal, true});
  };
  add("sessions", "get by key", 1.2);
  add("sessions", "scan of 100", 1);
  add("sessions", "load in random order, 1,000 a transaction", 1);
  add("sessions", "insert, one a transaction", 1.5);
  add("sessions", "overwrite, one a transaction", 3);
  // A sync step has no goal, since it cannot write less than one block.
  ratios.push_back(
      {"bytes written in a deferred step of a rolling window",
       results["sessions"].median("rolling window, deferred", "shmtx", "written_bytes_per_step"),
       400, false});
  for (const std::string& row : results["YCSB-like"].rows)
    add("YCSB-like", row, row.starts_with('A') || row.starts_with('F') ? 2 : 1);
  for (const std::string& row : results["TPC-C-like"].rows) add("TPC-C-like", row, 2);
}

std::vector<Ratio> ratios_of(Results results) {
  std::vector<Ratio> ratios;
  add_peer_ratios(results["peers"], ratios);
  add_workload_ratios(results, ratios);

  const TableResults& strategies = results["strategies"];
  std::vector<Ratio> by_shape;
  for (const std::string& row : strategies.rows) {
    const double best =
        std::max({strategies.median(row, "wal"), strategies.median(row, "intention_list"),
                  strategies.median(row, "shadow_paging")});
    by_shape.push_back({fmt::format("automatic to the best fixed strategy, at its worst ({})", row),
                        strategies.median(row, "automatic") / best, 0.85, true});
  }
  if (!by_shape.empty()) ratios.push_back(std::ranges::min(by_shape, {}, &Ratio::value));

  const TableResults& crowds = results["crowds"];
  for (const std::string& column : crowds.columns) {
    ratios.push_back(
        {fmt::format("sync, 500 processes to 64, {}", column),
         crowds.median("sync, 500 processes", column) / crowds.median("sync, 64 processes", column),
         0.7, true});
  }

  const TableResults& records = results["records"];
  ratios.push_back({"time to encode and decode a record, to a small deferred commit",
                    records.median("small deferred commit", "shmtx") /
                        records.median("encode and decode", "shmtx"),
                    0.25, false});

  const TableResults& global = results["global"];
  ratios.push_back(
      {"time of a two-participant commit to a local sync one",
       global.median("commit", "local sync") / global.median("commit", "2 participants"), 4,
       false});
  const TableResults& nesting = results["nesting"];
  ratios.push_back({"two parallel children to two in sequence",
                    nesting.median("two children with work", "parallel") /
                        nesting.median("two children with work", "in sequence"),
                    1.6, true});
  ratios.push_back({"percent of a core that an idle process uses",
                    results["waiting"].median("idle", "one process", "percent_of_a_core"), 0.5,
                    false});

  const TableResults& scale = results["scale"];
  for (const std::string& size : scale.columns) {
    ratios.push_back({fmt::format("shared memory to payload, {} objects", size),
                      scale.median("objects", size, "memory_per_payload"), 2, false});
    ratios.push_back(
        {fmt::format("cold open to a plain copy, {} objects", size),
         scale.median("objects", size, "open_ms") / scale.median("objects", size, "copy_ms"), 5,
         false});
  }
  for (const auto& [what, row, figure] :
       {std::array{"a commit", "objects", "commit_ns"},
        std::array{"loading a Map entry", "map entries", "load_ns"},
        std::array{"scanning a Map entry", "map entries", "scan_ns"}}) {
    ratios.push_back(
        {fmt::format("cost of {} at 10,000,000 to 1,000,000", what),
         scale.median(row, "10,000,000", figure) / scale.median(row, "1,000,000", figure), 2,
         false});
  }
  std::erase_if(ratios, [](const Ratio& ratio) { return std::isnan(ratio.value); });
  return ratios;
}

std::string markdown_table(const TableResults& table, const std::string& figure) {
  std::vector<std::string> columns = table.columns;
  std::erase_if(columns, [&](const std::string& column) {
    return std::ranges::none_of(table.rows, [&](const std::string& row) {
      return table.find(row, column, figure).has_value();
    });
  });
  std::string text = fmt::format("| {} | {} |\n|---|", figure, fmt::join(columns, " | "));
  for (std::size_t i = 0; i < columns.size(); ++i) text += "--:|";
  for (const std::string& row : table.rows) {
    std::string cells;
    for (const std::string& column : columns) {
      const std::optional<Summary> summary = table.find(row, column, figure);
      cells += summary ? " " + rounded(summary->median) : "";
      if (summary && figure == "per_second")
        cells += fmt::format(" ±{:.0f}%", 50 * (summary->most - summary->least) / summary->median);
      cells += " |";
    }
    if (cells.size() > 2 * columns.size()) text += fmt::format("\n| {} |{}", row, cells);
  }
  return text + "\n\n";
}

}  // namespace

std::string as_markdown(const Results& results) {
  std::string text = "Each figure is the median of its turns; ± is half their range.\n\n";
  for (const auto& [name, table] : results) {
    text += fmt::format("## {}\n\n", name);
    for (const std::string& figure : table.figures) text += markdown_table(table, figure);
  }
  text += "## ratios\n\n| Ratio | Measured | Goal | Met |\n|---|--:|--:|---|\n";
  for (const Ratio& ratio : ratios_of(results)) {
    text += fmt::format("| {} | {} | {} {} | {} |\n", ratio.what, rounded(ratio.value),
                        ratio.at_least ? "≥" : "≤", ratio.goal, ratio.met() ? "yes" : "no");
  }
  return text;
}

std::string as_json(const Results& results) {
  nlohmann::ordered_json json;
  for (const Ratio& ratio : ratios_of(results)) {
    json["ratios"].push_back(
        {{"what", ratio.what}, {"value", ratio.value}, {"goal", ratio.goal}, {"met", ratio.met()}});
  }
  for (const auto& [name, table] : results) {
    for (const std::string& row : table.rows) {
      for (const std::string& column : table.columns) {
        for (const std::string& figure : table.figures) {
          if (const std::optional<Summary> summary = table.find(row, column, figure)) {
            json["tables"][name][row][column][figure] = {
                {"median", summary->median}, {"least", summary->least}, {"most", summary->most}};
          }
        }
      }
    }
  }
  return json.dump(1) + "\n";
}

}  // namespace shmtx::bench
