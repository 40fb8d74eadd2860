// Writes what `mdb_load` reads: a database for each name.
#include <set>

#include "admin/dump/contents.hpp"
#include "admin/dump/dump.hpp"
#include "admin/dump/json_text.hpp"

namespace shmtx::detail::dump {
namespace {

constexpr std::size_t most_lmdb_key_bytes = 511;

bool is_lmdb_integer(const TypeDescription& type) {
  return type.sort == Sort::unsigned_integer && type.size >= 4;
}

/// What `load` makes of a database with `dupsort`.
bool has_duplicates(const Shape& shape) {
  if (shape.type.sort != Sort::set || shape.key().sort != Sort::tuple) return false;
  const std::vector<TypeDescription>& parts = shape.key().parts;
  return parts.size() == 2 && (parts[0].sort == Sort::string || is_lmdb_integer(parts[0])) &&
         parts[1].sort == Sort::string;
}

class MdbWriter {
 public:
  MdbWriter(Contents& contents, Output& out, FunctionRef<void(double)> progress)
      : contents_(contents), out_(out), progress_(progress) {}

  void write(const std::string& name) {
    name_ = name;
    const ObjectId id = contents_.named(name);
    const Shape& shape = contents_.shape_of(id);
    if (shape.is_raw_container()) refuse_name("the region does not know its type");
    const bool duplicates = has_duplicates(shape);
    const TypeDescription position{Sort::unsigned_integer, 8};
    const TypeDescription& key_type = duplicates         ? shape.key().parts[0]
                                      : shape.has_keys() ? shape.key()
                                                         : position;
    const bool integers = shape.is_container() && is_lmdb_integer(key_type);
    header(integers, duplicates);

    std::uint64_t count = 0;
    Links unchanged;
    std::string json;
    if (!shape.is_container()) entry("value", contents_.bytes_of(id));
    contents_.for_each_entry(id, [&](Raw key, Raw value) {
      std::uint64_t number = count++;
      if (integers && shape.has_keys())
        number = take_key_number(key, duplicates ? key_type.size : 8);
      const Raw native{reinterpret_cast<const char*>(&number), key_type.size};
      if (duplicates) {
        const std::string first = integers ? std::string{native} : take_key_text(key);
        const std::string second = take_key_text(key);
        if (second.size() > most_lmdb_key_bytes)
          refuse_name("it has a duplicate of over 511 bytes");
        return entry(first, second);
      }
      if (shape.element().sort == Sort::record) {
        json.clear();
        append_element_json(json, shape.element(), value, unchanged);
        value = json;
      }
      entry(integers ? native : key, value);
    });
    out_.text += "DATA=END";
    out_.end_line();
  }

 private:
  [[noreturn]] void refuse_name(const std::string& cause) const {
    refuse("LMDB cannot take {}: {}; use --format jsonl", quote(name_), cause);
  }

  void header(bool integers, bool duplicates) {
    std::string rest = name_;
    std::erase(rest, '\\');
    if (name_.empty() || name_.size() > most_lmdb_key_bytes || printable(rest) != rest) {
      refuse_name("the name of a database is 1 to 511 bytes of printable text");
    }
    // mdb_load cannot grow its map, and a map that is too large costs only address space.
    const std::uint64_t heap_bytes =
        std::uint64_t{Allocator::heap(contents_.accessor().memory()).top()} * Allocator::unit_bytes;
    out_.text += fmt::format(
        "VERSION=3\nformat=bytevalue\ndatabase={}\ntype=btree\nmapsize={}\n{}{}HEADER=END\n", name_,
        64 * heap_bytes + (64 << 20), integers ? "integerkey=1\n" : "",
        duplicates ? "dupsort=1\n" : "");
  }

  void entry(Raw key, Raw value) {
    if (key.empty() || key.size() > most_lmdb_key_bytes) {
      refuse_name(fmt::format("the key {} has {} bytes, and LMDB's have 1 to {}", excerpt(key),
                              key.size(), most_lmdb_key_bytes));
    }
    append_hex(out_.text += ' ', key);
    append_hex(out_.text += "\n ", value);
    out_.end_line();
    if (++entries_ % 4096 == 0)
      progress_(std::min(0.99, static_cast<double>(entries_) / contents_.table_top()));
  }

  Contents& contents_;
  Output& out_;
  FunctionRef<void(double)> progress_;
  std::string name_;
  std::uint64_t entries_ = 0;
};

}  // namespace

void write_mdb(const View& view, const std::vector<std::string>& names, Output& out,
               FunctionRef<void(double)> progress) {
  Contents contents{view};
  for (const std::string& name : names) contents.named(name);
  const std::vector<std::string> chosen = names.empty() ? view.names() : names;
  MdbWriter writer{contents, out, progress};
  try {
    for (const std::string& name : std::set(chosen.begin(), chosen.end())) writer.write(name);
  } catch (const Error&) {
    // mdb_load takes a dump that merely stops for a whole one. It fails on a key with no value.
    out.text += " 00\nTHE DUMP FAILED";
    out.end_line();
    out.flush();
    throw;
  }
  out.flush();
}

}  // namespace shmtx::detail::dump
