// Getting data into a region. The readers of the formats know only a `Target`.
#pragma once

#include <filesystem>

#include "admin/dump/input.hpp"
#include "admin/dump/value_json.hpp"

namespace shmtx::detail::dump {

struct LoadOptions {
  std::optional<std::string> name;
  std::optional<std::string> key;  ///< The field that is the key, in plain JSON.
  bool replace = false;
  bool trust_escapes = false;  ///< Of `mdb_dump -p`.
  /// Is told what the user should know, even if the load then fails.
  std::function<void(const std::string&)> warn = [](const std::string&) {};
};

struct LoadReport {
  std::vector<std::string> names;
  std::uint64_t entries = 0;
};

struct DumpedObject {
  ObjectId id;
  std::optional<std::string> name;
  Shape shape;
  std::string bytes;
};

/// Gives objects in the order of their indexes, and then null. Each lasts until the next call.
using ObjectSource = FunctionRef<const DumpedObject*()>;

/// As `Links`, it turns the ids of a dump into its own, once `add_objects` has returned.
class Target : public Links {
 public:
  /// The objects' indexes are below `table_top`.
  virtual void add_objects(std::uint32_t table_top, ObjectSource next) = 0;
  virtual ObjectId add_container(const std::string& name, const Shape& shape) = 0;
  /// False if the key is there.
  virtual bool add_entry(ObjectId container, const Shape& shape, Raw key, Raw value) = 0;
};

/// Recognises the format. Errors start with the line, if one is to blame, and `file` names the
/// input.
LoadReport read_input(Source source, const std::string& file, const LoadOptions& options,
                      Target& target);

/// Makes the region if there is none. All names appear at once, and are durable on return.
LoadReport load_into(const std::filesystem::path& region, Source source, const std::string& file,
                     const LoadOptions& options);

/// One call of `read_input`.
struct Load {
  Input input;
  const LoadOptions& options;
  Target& target;
  LoadReport report{};

  /// Counts a name of the input's, and returns the name that it gets.
  std::string take_name(std::string_view given);
  /// Refuses a key that is there.
  void add_entry(ObjectId container, const Shape& shape, Raw key, Raw value);
};

/// `first` has been read.
void read_dump(Load& load, const JsonValue& first);
void read_records(Load& load, const JsonValue& first);
void read_mdb(Load& load);

}  // namespace shmtx::detail::dump
