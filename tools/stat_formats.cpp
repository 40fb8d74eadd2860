#include "stat_formats.hpp"

#include <fmt/format.h>

#include "base/option_names.hpp"
#include "base/text.hpp"

namespace shmtx::tools {
namespace {

using detail::name_of;

struct Figure {
  const char* name;
  std::uint64_t Stats::* field;
  const char* meaning;
};

constexpr std::array levels{
    Figure{"objects", &Stats::objects, "Live objects"},
    Figure{"memory_bytes", &Stats::memory_bytes, "Shared memory taken from the system"},
    Figure{"memory_used_bytes", &Stats::memory_used_bytes, "Shared memory that holds objects"},
    Figure{"disk_bytes", &Stats::disk_bytes, "Size of the files"},
    Figure{"named_object_count", &Stats::named_object_count, "Named objects"},
    Figure{"open_transactions", &Stats::open_transactions, "Open transactions and snapshots"},
};

constexpr std::array counters{
    Figure{"commits", &Stats::commits, "Commits that wrote something"},
    Figure{"conflicts", &Stats::conflicts, "Runs thrown away"},
    Figure{"deadlocks", &Stats::deadlocks, "Runs thrown away by the deadlock policy"},
    Figure{"flushes", &Stats::flushes, "Groups of commits made durable"},
    Figure{"wal_flushes", &Stats::wal_flushes, "Flushes to the log"},
    Figure{"intention_list_flushes", &Stats::intention_list_flushes, "Flushes by intention list"},
    Figure{"shadow_paging_flushes", &Stats::shadow_paging_flushes, "Flushes by shadow paging"},
    Figure{"checkpoints", &Stats::checkpoints, "Logs folded into the image"},
    Figure{"forces", &Stats::forces, "Forced writes"},
    Figure{"written_bytes", &Stats::written_bytes, "Bytes written to the files"},
    Figure{"healings", &Stats::healings, "Times that damage in the files was mended from memory"},
    Figure{"scrubs", &Stats::scrubs, "Passes of the scrub over all of the files"},
    Figure{"scrubbed_bytes", &Stats::scrubbed_bytes, "Bytes that the scrub has read"},
};

std::string holder_name(pid_t process) {
  return process != 0 ? fmt::format("process {}", process) : "a branch in doubt";
}

/// `printable` leaves only quotes and the backslashes of its own escapes to deal with.
std::string label_value(const std::string& text) {
  std::string escaped;
  for (const char letter : detail::printable(text)) {
    if (letter == '"' || letter == '\\') escaped += '\\';
    escaped += letter;
  }
  return escaped;
}

}  // namespace

double StatReport::rate(std::uint64_t Stats::* counter) const {
  const double seconds = (now.counted_for - earlier.counted_for).count();
  return seconds > 0 ? static_cast<double>(now.*counter - earlier.*counter) / seconds : 0;
}

std::string as_text(const StatReport& report) {
  constexpr std::size_t most_names = 20;
  const Stats& stats = report.now;
  std::string text;
  const auto row = [&](std::string_view label, const std::string& value) {
    text += fmt::format("{:<18}{}\n", label, value);
  };
  const auto counted = [&](std::uint64_t Stats::* counter) {
    return fmt::format("{} ({:.0f}/s)", stats.*counter, report.rate(counter));
  };

  row("region", detail::printable(report.directory) + (report.is_open ? " (open)" : " (closed)"));
  row("strategy", std::string{name_of(stats.strategy)});
  row("deadlock policy", std::string{name_of(stats.deadlock_policy)});

  row("objects", std::to_string(stats.objects));
  row("disk", in_units(stats.disk_bytes));
  if (report.is_open) {
    row("I/O back end", fmt::format("{}{}", stats.io_uring ? "io_uring" : "system calls",
                                    stats.direct_io ? ", O_DIRECT" : ""));
    row("memory", fmt::format("{}, {} in use", in_units(stats.memory_bytes),
                              in_units(stats.memory_used_bytes)));
    row("processes",
        fmt::format("{}: {}", stats.processes.size(), fmt::join(stats.processes, " ")));
    row("transactions", fmt::format("{} open", stats.open_transactions));
    row("commits", counted(&Stats::commits));
    row("conflicts",
        fmt::format("{}, {} of them deadlocks", counted(&Stats::conflicts), stats.deadlocks));
    row("flushes",
        fmt::format("{}: {} wal, {} intention_list, {} shadow_paging", counted(&Stats::flushes),
                    stats.wal_flushes, stats.intention_list_flushes, stats.shadow_paging_flushes));
    row("written", fmt::format("{} in {} forces, {} checkpoints", in_units(stats.written_bytes),
                               stats.forces, stats.checkpoints));
    row("scrubbed",
        fmt::format("{}, {} whole passes", in_units(stats.scrubbed_bytes), stats.scrubs));
    row("healed", fmt::format("{} times{}", stats.healings,
                              stats.healings > 0 ? "; the disk may be failing" : ""));
    row("oldest snapshot",
        stats.oldest_snapshot
            ? fmt::format("{} commits behind, in process {}", stats.oldest_snapshot->commits_behind,
                          stats.oldest_snapshot->process)
            : "none");
    row("waits", std::to_string(stats.waits.size()));
  }
  for (const auto& [waiter, holder, object] : stats.waits) {
    row("",
        fmt::format("process {} waits for {}, on object {}", waiter, holder_name(holder), object));
  }
  if (stats.stalled_by)
    row("stalled by", fmt::format("process {}; is it stopped?", *stats.stalled_by));
  row("in doubt", std::to_string(stats.branches_in_doubt.size()));
  for (const auto& [age, locked] : stats.branches_in_doubt) {
    row("", fmt::format("a branch prepared {:.1f} s ago locks {} objects", age.count(), locked));
  }
  if (!stats.dropped_tail.empty()) row("recovery dropped", stats.dropped_tail);
  row("named objects", std::to_string(stats.named_object_count));
  for (const auto& object :
       std::span{stats.named_objects}.first(std::min(stats.named_objects.size(), most_names))) {
    row("", fmt::format("{}: {}", detail::quote(object.name), object.type));
  }
  if (stats.named_object_count > most_names) row("", "...");
  return text;
}

Json as_json(const StatReport& report) {
  const Stats& stats = report.now;
  const auto if_open = [&](bool value) { return report.is_open ? Json(value) : Json{}; };
  Json json{
      {"region", report.directory},          {"open", report.is_open},
      {"strategy", name_of(stats.strategy)}, {"deadlock_policy", name_of(stats.deadlock_policy)},
      {"io_uring", if_open(stats.io_uring)}, {"direct_io", if_open(stats.direct_io)}};
  for (const Figure& figure : levels) json[figure.name] = stats.*figure.field;
  json["counted_for_seconds"] = stats.counted_for.count();
  for (const Figure& figure : counters) json[figure.name] = stats.*figure.field;
  json["commits_per_second"] = report.rate(&Stats::commits);
  json["conflicts_per_second"] = report.rate(&Stats::conflicts);
  json["flushes_per_second"] = report.rate(&Stats::flushes);
  json["processes"] = stats.processes;
  json["oldest_snapshot"] = stats.oldest_snapshot
                                ? Json{{"process", stats.oldest_snapshot->process},
                                       {"commits_behind", stats.oldest_snapshot->commits_behind}}
                                : Json{};
  json["stalled_by"] = stats.stalled_by ? Json(*stats.stalled_by) : Json{};
  json["dropped_tail"] = text_or_null(stats.dropped_tail);
  for (const char* list : {"waits", "branches_in_doubt", "named_objects"})
    json[list] = Json::array();
  for (const auto& [waiter, holder, object] : stats.waits) {
    json["waits"].push_back(
        {{"waiter", waiter}, {"holder", holder != 0 ? Json(holder) : Json{}}, {"object", object}});
  }
  for (const auto& [age, locked] : stats.branches_in_doubt) {
    json["branches_in_doubt"].push_back({{"age_seconds", age.count()}, {"locked_objects", locked}});
  }
  for (const auto& [name, type, size] : stats.named_objects) {
    json["named_objects"].push_back({{"name", name}, {"type", type}, {"size_bytes", size}});
  }
  return json;
}

std::string as_prometheus(const StatReport& report) {
  const Stats& stats = report.now;
  std::string text;
  const auto metric = [&](const std::string& name, const char* type, const char* meaning,
                          std::uint64_t value, const std::string& labels = "") {
    text += fmt::format(
        "# HELP shmtx_{0} {1}.\n# TYPE shmtx_{0} {2}\nshmtx_{0}{{region=\"{3}\"{4}}} {5}\n", name,
        meaning, type, label_value(report.directory), labels, value);
  };
  metric("info", "gauge", "How the region is set up", 1,
         fmt::format(R"(,strategy="{}",deadlock_policy="{}")", name_of(stats.strategy),
                     name_of(stats.deadlock_policy)));
  metric("open", "gauge", "1 if a process has the region open", report.is_open ? 1 : 0);
  if (report.is_open) {
    metric("io_uring", "gauge", "1 if writes go through io_uring", stats.io_uring ? 1 : 0);
    metric("direct_io", "gauge", "1 if the log uses O_DIRECT", stats.direct_io ? 1 : 0);
  }
  for (const auto& [name, field, meaning] : levels) {
    metric(field == &Stats::named_object_count ? "named_objects" : name, "gauge", meaning,
           stats.*field);
  }
  for (const auto& [name, field, meaning] : counters) {
    metric(std::string{name} + "_total", "counter", meaning, stats.*field);
  }
  metric("processes", "gauge", "Attached processes", stats.processes.size());
  metric("oldest_snapshot_commits_behind", "gauge", "Commits since the oldest snapshot",
         stats.oldest_snapshot.value_or(Stats::Snapshot{}).commits_behind);
  metric("waits", "gauge", "Pairs of a waiter and a holder of a lock", stats.waits.size());
  metric("stalled", "gauge", "1 while one process keeps all others from committing",
         stats.stalled_by ? 1 : 0);
  metric("branches_in_doubt", "gauge", "Prepared branches", stats.branches_in_doubt.size());
  return text;
}

}  // namespace shmtx::tools
