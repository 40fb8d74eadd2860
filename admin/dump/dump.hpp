// Getting data out of a region. Each call reads one snapshot.
#pragma once

#include <functional>
#include <optional>
#include <shmtx/transaction.hpp>
#include <string>
#include <vector>

namespace shmtx::detail::dump {

inline constexpr std::uint32_t dump_version = 1;

/// Gathers text, and passes it on in large pieces.
class Output {
 public:
  explicit Output(std::function<void(std::string_view)> write) : write_(std::move(write)) {}

  void end_line() {
    text += '\n';
    if (text.size() >= piece_bytes) flush();
  }
  void flush() {
    write_(text);
    text.clear();
  }

  std::string text;

 private:
  static constexpr std::size_t piece_bytes = 64 << 10;

  std::function<void(std::string_view)> write_;
};

struct Listing {
  std::string name;
  std::string type;
  std::optional<std::uint64_t> entries;
  /// Each record in the type, such as "User { name: string, age: int32 }".
  std::vector<std::string> records;
};
std::vector<Listing> list_names(const View& view, std::string_view prefix);

struct Lookup {
  std::string name;  ///< Or, if there is no such name, an id as a dump gives it.
  std::optional<std::string> key;
  bool key_is_json = false;  ///< Even for a key that is a string.
};
/// Throws `invalid_ref` if there is no such object or entry.
void write_value(const View& view, const Lookup& lookup, Output& out);

/// With no names, these write the whole region.
void write_dump(const View& view, const std::vector<std::string>& names, Output& out,
                FunctionRef<void(double)> progress);
void write_mdb(const View& view, const std::vector<std::string>& names, Output& out,
               FunctionRef<void(double)> progress);

}  // namespace shmtx::detail::dump
