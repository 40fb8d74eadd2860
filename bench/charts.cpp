#include <fmt/core.h>

#include "load.hpp"
#include "report.hpp"

namespace shmtx::bench {
namespace {

/// Bars by row and column, with a line over the range of their turns.
void draw_chart(const std::string& name, const TableResults& table,
                const std::filesystem::path& directory) {
  const auto is_charted = [](const std::string& label) {
    return label != "the disk alone" && label != "forced 4 KiB writes";
  };
  std::vector<std::string> columns;
  std::ranges::copy_if(table.columns, std::back_inserter(columns), is_charted);

  std::string script = "$data << END\n";
  for (std::string row : table.rows) {
    if (!is_charted(row)) continue;
    std::string values;
    for (const std::string& column : columns) {
      const std::optional<Summary> summary = table.find(row, column, "per_second");
      values += summary ? fmt::format(" {} {} {}", summary->median, summary->least, summary->most)
                        : " NaN NaN NaN";
    }
    for (std::size_t at = 0; (at = row.find_first_of(",;", at)) != std::string::npos; ++at) {
      if (row[at + 1] == ' ') row.replace(at, 2, "\\n");
    }
    script += fmt::format("\"{}\"{}\n", row, values);
  }
  script += fmt::format(R"(END
set terminal svg size 1000,440 font 'sans,13' background 'white' noenhanced
set ylabel 'transactions per second (log scale)'
set logscale y
set format y '%.0s%c'
set grid ytics
set border 3
set tics nomirror
set key above
set style fill solid 0.9 noborder
set style histogram errorbars gap 2 lw 1
set errorbars 0 lc 'black'
set style data histograms
plot )");
  constexpr std::array colours{"#0072b2", "#56b4e9", "#e69f00", "#d55e00",
                               "#009e73", "#999999", "#cc79a7"};
  for (std::size_t i = 0; i < columns.size(); ++i) {
    script += fmt::format("{}$data using {}:{}:{}:xtic(1) lc '{}' title '{}'", i > 0 ? ", " : "",
                          3 * i + 2, 3 * i + 3, 3 * i + 4, colours.at(i), columns[i]);
  }

  const test::Scratch scratch;
  test::write_file(scratch / "script", script + "\n");
  require(test::Process::spawn({"gnuplot", scratch / "script"}, scratch / "chart").wait() == 0,
          "gnuplot draws the chart");
  test::write_file(directory / (name + ".svg"), test::read_file(scratch / "chart"));
}

}  // namespace

void draw_charts(const Results& results, const std::filesystem::path& directory) {
  for (const char* name : {"peers", "strategies", "contention"}) {
    if (results.contains(name)) draw_chart(name, results.at(name), directory);
  }
}

}  // namespace shmtx::bench
