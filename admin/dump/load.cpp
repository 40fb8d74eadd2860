#include "admin/dump/load.hpp"

#include "admin/dump/staging.hpp"

namespace shmtx::detail::dump {
namespace {

void read_any_format(Load& load) {
  const std::string_view start = load.input.peek();
  if (start.empty()) refuse("it is empty");
  if (start.starts_with("VERSION=")) {
    if (load.options.key)
      refuse("this is a dump of LMDB or Berkeley DB, which has keys; leave out --key");
    return read_mdb(load);
  }
  if (start.front() != '{' && start.front() != '[') {
    refuse(
        "{} starts neither JSON objects nor the output of mdb_dump or db_dump; if the file is "
        "compressed, unpack it first, and if it is a database, run one of those on it",
        excerpt(start.substr(0, start.find_first_of("\r\n"))));
  }
  const JsonValue* first = load.input.next_json();
  if (first == nullptr) refuse("the array is empty");
  if (first->find("shmtx_dump") == nullptr) return read_records(load, *first);
  if (load.options.key) refuse("this is a dump of shmtx, which has keys; leave out --key");
  read_dump(load, *first);
}

}  // namespace

std::string Load::take_name(std::string_view given) {
  if (options.name && !report.names.empty()) {
    refuse("{} is a second name, and --name can stand for only one; leave it out", excerpt(given));
  }
  const std::string& name = report.names.emplace_back(options.name.value_or(std::string{given}));
  if (name.size() > limits::name_bytes) {
    fail(Errc::limit_exceeded, "the name {} has over {} bytes, which is the limit", excerpt(name),
         limits::name_bytes);
  }
  return name;
}

void Load::add_entry(ObjectId container, const Shape& shape, Raw key, Raw value) {
  if (!target.add_entry(container, shape, key, value)) {
    std::string json;
    Links unchanged;
    append_key_json(json, shape.key(), key, unchanged);
    refuse("the key {} is on an earlier line too",
           excerpt(shape.key().sort == Sort::string ? key : json));
  }
  ++report.entries;
}

LoadReport read_input(Source source, const std::string& file, const LoadOptions& options,
                      Target& target) {
  Load load{Input{std::move(source)}, options, target};
  try {
    read_any_format(load);
  } catch (const Error& error) {
    fail(error.code(), "nothing was loaded from {}: {}{}", file,
         load.input.line != 0 ? fmt::format("line {}: ", load.input.line) : "", error.what());
  }
  return std::move(load.report);
}

LoadReport load_into(const std::filesystem::path& region, Source source, const std::string& file,
                     const LoadOptions& options) {
  Staging staging{region, options};
  LoadReport report = read_input(std::move(source), file, options, staging);
  staging.publish();
  return report;
}

}  // namespace shmtx::detail::dump
