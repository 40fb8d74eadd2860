#include <benchmark/benchmark.h>
#include <fmt/core.h>
#include <unistd.h>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <nlohmann/json.hpp>

#include "load.hpp"
#include "report.hpp"

namespace shmtx::bench {
namespace {

const std::vector<std::pair<std::string, Table (*)(const Plan&)>> tables{
    {"peers", peer_table},      {"sessions", session_table},    {"YCSB-like", ycsb_table},
    {"TPC-C-like", tpcc_table}, {"scale", scale_table},         {"global", global_table},
    {"nesting", nesting_table}, {"waiting", waiting_table},     {"contention", contention_table},
    {"crowds", crowd_table},    {"strategies", strategy_table}, {"back ends", back_end_table},
    {"latch", latch_table},     {"records", record_table}};

/// So that no cell inherits another's threads, heap or open stores.
std::optional<Figures> run_in_a_process(const Cell& cell) {
  const test::Shared<std::array<char, 4096>> answer;
  test::Process process{
      [&] { nlohmann::json(cell.run()).dump().copy(answer->data(), answer->size() - 1); }};
  if (process.wait() != 0) return std::nullopt;
  return nlohmann::json::parse(answer->data()).get<Figures>();
}

/// Shows how far the run is, in place of a line for each benchmark.
class ProgressReporter final : public benchmark::BenchmarkReporter {
 public:
  bool ReportContext(const Context& /*context*/) override { return true; }

  void ReportRuns(const std::vector<Run>& runs) override {
    for (const Run& run : runs) {
      failures += run.error_occurred ? 1 : 0;
      if (run.error_occurred) fmt::print(stderr, "\nFAILED: {}\n", run.run_name.function_name);
      if (::isatty(STDERR_FILENO) != 0)
        fmt::print(stderr, "\r\x1b[K  {}\r", run.run_name.function_name);
    }
  }

  int failures = 0;
};

void run_table(const Plan& plan, const Table& table, const std::string& rows, TableResults& results,
               ProgressReporter& reporter) {
  for (int turn = 1; turn <= table.turns; ++turn) {
    for (const Cell& cell : table.cells) {
      if (cell.row.find(rows) == std::string::npos || !plan.wants(cell.column)) continue;
      const auto measure = [&](benchmark::State& state) {
        while (state.KeepRunning()) {
          const std::optional<Figures> figures = run_in_a_process(cell);
          if (!figures) return state.SkipWithError("it failed, or a result was wrong");
          results.add(cell, *figures);
          for (const auto& [name, value] : *figures) state.counters[name] = value;
        }
      };
      const std::string name = fmt::format("{}/{}/{}/turn {} of {}", table.name, cell.row,
                                           cell.column, turn, table.turns);
      benchmark::RegisterBenchmark(name.c_str(), measure)->Iterations(1)->UseRealTime();
    }
  }
  benchmark::RunSpecifiedBenchmarks(&reporter);
  benchmark::ClearRegisteredBenchmarks();
}

int run_suite(int argc, char** argv) {
  Plan plan;
  std::vector<std::string> only;
  std::string rows;
  std::filesystem::path out = ".";
  CLI::App app{"Measures shmtx and its peers on the disk that holds $TMPDIR.", "./dev bench"};
  app.add_flag("--quick", plan.quick, "Only check that everything runs and gives right results");
  app.add_option("--table", only, "Run only these tables")->check(CLI::IsMember(tables));
  app.add_option("--row", rows, "Run only the rows whose names contain this");
  app.add_option("--column", plan.columns, "Run only the columns whose names contain this");
  app.add_option("--out", out, "Where results.md, results.json and the charts go")
      ->check(CLI::ExistingDirectory);
  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : 2;
  }
  int no_flags = 1;
  benchmark::Initialize(&no_flags, argv);

  Results results;
  ProgressReporter reporter;
  for (const auto& [name, make] : tables) {
    if (!only.empty() && std::ranges::find(only, name) == only.end()) continue;
    const Seconds took = time_of([&, &table = name, &make_table = make] {
      run_table(plan, make_table(plan), rows, results[table], reporter);
    });
    fmt::print(stderr, "{:<72}\n", fmt::format("{}: {:.0f} s", name, took.count()));
    test::write_file(out / "results.md", as_markdown(results));
    test::write_file(out / "results.json", as_json(results));
  }
  draw_charts(results, out);
  fmt::print("{}{} failed. The tables, JSON and charts are in {}\n",
             plan.quick ? "" : as_markdown(results) + "\n", reporter.failures, out.native());
  return reporter.failures == 0 ? 0 : 1;
}

}  // namespace
}  // namespace shmtx::bench

int main(int argc, char** argv) try {
  return shmtx::bench::run_suite(argc, argv);
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
