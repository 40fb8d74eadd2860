// Reads the output of LMDB's `mdb_dump` and Berkeley DB's `db_dump`.
#include <set>

#include "admin/dump/json_text.hpp"
#include "admin/dump/load.hpp"

namespace shmtx::detail::dump {
namespace {

struct MdbHeader {
  std::optional<std::string> database;
  bool is_printed = false;
  bool is_lmdb = false;
  bool is_numbered = false;  ///< Records that have only a position.
  bool has_keys = false;
  bool integer_keys = false;
  bool duplicates = false;
  bool sorted_duplicates = false;
};

/// The value that LMDB's main database has for each named one.
constexpr std::size_t lmdb_database_bytes = 48;

/// An empty item is a line with one space, so a blank line means nothing. But an editor that strips
/// spaces turns the one into the other, and skipping it would take the next key for a value.
struct BlankLines {
  std::size_t usual = 0;  ///< Between any two lines, in a file that is double-spaced.
  std::size_t unusual = 0;
  std::uint64_t first_for_a_value = 0;
  bool spaces_are_kept = false;

  /// `count` of them came before `text`. `line` is the last one's, or 0 if no value was due.
  void note(std::size_t count, std::string_view text, std::uint64_t line) {
    spaces_are_kept |= text.ends_with(' ');
    if (count <= usual) return;
    unusual += count - usual;
    if (first_for_a_value == 0) first_for_a_value = line;
  }

  void refuse_if_in_doubt(Input& input, std::size_t least) const {
    if (spaces_are_kept || first_for_a_value == 0 || unusual < least) return;
    input.line = first_for_a_value;
    refuse(
        "this blank line may be an empty value that has lost its space; put the space back, or "
        "remove the line");
  }
};

class MdbReader {
 public:
  explicit MdbReader(Load& load) : load_(load) {}

  void read_database() {
    read_header();
    std::string name = header_.database.value_or("main");
    // db_dump escapes a name in either format, and mdb_dump in neither.
    if (!header_.is_lmdb) unescape(std::string{name}, name);
    if (!names_.insert(name).second) refuse("the database {} is there twice", excerpt(name));
    name = load_.take_name(name);

    const bool is_sequence = header_.is_numbered && !header_.has_keys;
    bool more = read_item(key_, is_sequence);
    bool may_list_databases = more && header_.is_lmdb && !header_.database;
    const TypeDescription first = first_key_type(more);
    const Shape shape{is_sequence ? TypeDescription{Sort::vector, 0, {{Sort::string}}}
                                  : type_for(first)};
    const ObjectId container = load_.target.add_container(name, shape);
    for (ordinal_ = 0; more; more = read_item(key_, is_sequence)) {
      if (is_sequence) {
        load_.add_entry(container, shape, {}, key_);
        continue;
      }
      if (header_.integer_keys && key_.size() != first.size) {
        refuse("an integer key has {} bytes, and the first had {}", key_.size(), first.size);
      }
      if (!read_item(value_, true)) {
        blank_lines_.refuse_if_in_doubt(load_.input, 1);
        refuse("the last key has no value");
      }
      may_list_databases &= value_.size() == lmdb_database_bytes;
      load_.add_entry(container, shape, stored_key(), header_.sorted_duplicates ? Raw{} : value_);
    }
    // In pairs, one lost item would have shown as a key with no value.
    blank_lines_.refuse_if_in_doubt(load_.input, is_sequence ? 1 : 2);
    if (may_list_databases) {
      load_.options.warn(
          "this may be only LMDB's list of its named databases; mdb_dump -a gives their data");
    }
  }

 private:
  /// The next that is not empty.
  std::string_view next_line(std::string_view awaited) {
    for (skipped_lines_ = 0;; ++skipped_lines_) {
      const std::optional<std::string_view> line = load_.input.next_line();
      if (!line) refuse("the dump has been cut short: it ends before {}", awaited);
      if (!line->empty()) return *line;
    }
  }

  static std::string_view trimmed(std::string_view text) {
    return text.substr(0, text.find_last_not_of(" \t") + 1);
  }

  void read_header() {
    header_ = {};
    std::string_view line;
    while (trimmed(line = next_line("HEADER=END")) != "HEADER=END") {
      if (trimmed(line).empty()) continue;
      const std::size_t equals = line.find('=');
      if (equals == std::string_view::npos || line.starts_with(' ')) {
        refuse("{} is neither NAME=VALUE nor HEADER=END", excerpt(line));
      }
      const std::string_view name = line.substr(0, equals);
      const std::string_view value = trimmed(line.substr(equals + 1));
      if ((name == "VERSION" && value != "3" && value != "2") ||
          (name == "format" && value != "print" && value != "bytevalue")) {
        fail(Errc::incompatible, "{} is not known", excerpt(line));
      }
      if (name == "format") header_.is_printed = value == "print";
      if (name == "database" || name == "subdatabase") header_.database = line.substr(equals + 1);
      if (name == "type")
        header_.is_numbered = value == "recno" || value == "queue" || value == "heap";
      if (name == "mapsize" || name == "maxreaders") header_.is_lmdb = true;
      if (name == "keys") header_.has_keys = value == "1";
      if (name == "integerkey") header_.integer_keys = value == "1";
      if (name == "duplicates") header_.duplicates = value == "1";
      if (name == "dupsort") header_.sorted_duplicates = value == "1";
      if (value == "1" && (name == "reversekey" || name == "reversedup" || name == "integerdup")) {
        load_.options.warn(
            fmt::format("line {}: {} is not kept; the entries will be in the order of their bytes",
                        load_.input.line, name));
      }
    }
    if (header_.is_printed && line != trimmed(line)) {
      refuse(
          "spaces have been added to the ends of lines, where format=print takes them for data; "
          "dump again");
    }
    blank_lines_ = {.usual = skipped_lines_};
  }

  /// False at the end of the database.
  bool read_item(std::string& item, bool is_value) {
    const std::string_view line = next_line("DATA=END");
    blank_lines_.note(skipped_lines_, line, is_value ? load_.input.line - 1 : 0);
    if (!line.starts_with(' ')) {
      if (trimmed(line) == "DATA=END") return false;
      refuse("{} is neither DATA=END nor an item, which starts with a space", excerpt(line));
    }
    item.clear();
    if (!header_.is_printed) {
      if (append_from_hex(item, trimmed(line.substr(1)))) return true;
      refuse("{} is not pairs of hexadecimal digits", excerpt(line.substr(1)));
    }
    if (header_.is_lmdb && !load_.options.trust_escapes) check_escapes(line.substr(1));
    unescape(line.substr(1), item);
    return true;
  }

  static void unescape(std::string_view text, std::string& item) {
    item.clear();
    for (std::size_t at = 0; (at = text.find('\\')) != std::string_view::npos;) {
      item += text.substr(0, at);
      text.remove_prefix(at + 1);
      if (text.starts_with('\\')) {
        item += '\\';
      } else if (text.size() < 2 || !append_from_hex(item, text.substr(0, 2))) {
        refuse("the backslash before {} starts no escape", excerpt(text));
      }
      text.remove_prefix(text.starts_with('\\') ? 1 : 2);
    }
    item += text;
  }

  /// Some releases of `mdb_dump -p` write a backslash as itself. That shows where one starts no
  /// escape that they would write, and is likely where text such as C:\data would become non-text.
  void check_escapes(std::string_view text) {
    std::string item;
    bool has_escape = false;
    bool has_text = false;
    bool has_control = false;
    bool is_possible = true;
    for (std::size_t at = 0; at < text.size() && is_possible; ++at) {
      if (text[at] != '\\') {
        has_text = true;
        item += text[at];
        continue;
      }
      const std::string_view digits = text.substr(at + 1, 2);
      const std::uint64_t byte = whole_number(digits, 16).value_or(' ');
      is_possible = digits == fmt::format("{:02x}", byte) && (byte < 0x20 || byte >= 0x7f);
      has_escape = true;
      has_control |= byte < 0x20;
      item += static_cast<char>(byte);
      at += 2;
    }
    if (!is_possible || (has_text && !has_control && !is_utf8(item))) {
      refuse(
          "{} is ambiguous, since mdb_dump -p may not escape a backslash; dump again without "
          "-p, or give --trust-escapes if every backslash here starts an escape",
          excerpt(text));
    }
    if (has_escape && !std::exchange(has_warned_of_escapes_, true)) {
      load_.options.warn(fmt::format(
          "from line {} on, \\xx was read as one byte. mdb_dump -p may write a backslash of the "
          "data in the same way; if the data has any, dump again without -p",
          load_.input.line));
    }
  }

  TypeDescription first_key_type(bool has_first) const {
    if (!header_.integer_keys) return {Sort::string};
    const std::size_t size = has_first ? key_.size() : 8;
    if (size != 4 && size != 8) refuse("an integer key has {} bytes, and not 4 or 8", size);
    return {Sort::unsigned_integer, static_cast<std::uint32_t>(size)};
  }

  TypeDescription type_for(const TypeDescription& key) const {
    const TypeDescription string{Sort::string};
    if (header_.sorted_duplicates) return {Sort::set, 0, {{Sort::tuple, 0, {key, string}}}};
    if (!header_.duplicates) return {Sort::map, 0, {key, string}};
    return {Sort::map, 0, {{Sort::tuple, 0, {key, {Sort::unsigned_integer, 8}}}, string}};
  }

  Raw stored_key() {
    const bool is_tuple = header_.duplicates || header_.sorted_duplicates;
    if (!is_tuple && !header_.integer_keys) return key_;
    stored_.clear();
    if (header_.integer_keys) {
      std::uint64_t number = 0;
      key_.copy(reinterpret_cast<char*>(&number), sizeof number);
      append_key_number(stored_, number, is_tuple ? key_.size() : sizeof number);
    } else {
      append_key_text(stored_, key_);
    }
    if (header_.sorted_duplicates) {
      append_key_text(stored_, value_);
    } else if (header_.duplicates) {
      if (key_ != previous_key_) ordinal_ = 0;
      previous_key_ = key_;
      append_key_number(stored_, ordinal_++, sizeof ordinal_);
    }
    return stored_;
  }

  Load& load_;
  std::set<std::string> names_;
  MdbHeader header_;
  std::size_t skipped_lines_ = 0;
  BlankLines blank_lines_;
  bool has_warned_of_escapes_ = false;
  std::string key_;
  std::string value_;
  std::string stored_;
  std::string previous_key_;
  std::uint64_t ordinal_ = 0;  ///< Among the values of one key.
};

}  // namespace

void read_mdb(Load& load) {
  MdbReader reader{load};
  while (!load.input.peek().empty()) reader.read_database();
}

}  // namespace shmtx::detail::dump
