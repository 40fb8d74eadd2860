#pragma once

#include <filesystem>

#include "results.hpp"

namespace shmtx::bench {

/// Markdown: the ratios against their goals, and then every table.
std::string as_markdown(const Results& results);
std::string as_json(const Results& results);

/// SVG files, drawn by gnuplot.
void draw_charts(const Results& results, const std::filesystem::path& directory);

}  // namespace shmtx::bench
