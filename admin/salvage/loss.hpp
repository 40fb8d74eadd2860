#pragma once

#include <optional>
#include <string>
#include <variant>

#include "runtime/memory/ids.hpp"

namespace shmtx::detail {

/// Something that a partial copy lacks.
struct Loss {
  /// A key, an index or a place in a queue. It is unset where a range is open or not known.
  using Bound = std::variant<std::monostate, std::int64_t, std::uint64_t, std::string>;

  /// Their names are in the command's JSON.
  enum class Kind {
    object,        ///< An object with a name.
    objects,       ///< Objects with no known name, by their indexes.
    name,          ///< Only an object's name. Its `Ref`s still work.
    keys,          ///< Of a map.
    items,         ///< Of a queue, by their places from its front.
    elements,      ///< Of a vector. The others keep their indexes.
    contents,      ///< All of a container, which is now empty.
    unattributed,  ///< Whole parts of containers, with no proof of whose they are or where they go.
    branch,        ///< A prepared branch. Its name is the global id.
    outcomes,      ///< What the region remembered of global transactions.
    key_type,      ///< Of a map, which now has its keys' stored bytes as string keys.
    description,   ///< Of a container's type. Its elements are kept.
  };

  Kind kind;
  std::string what;  ///< In words, with users' text quoted.
  ObjectId object = ObjectId::null;

  /// All that is lost lies between these, both included.
  Bound from{};
  Bound to{};
  std::optional<std::uint64_t> count{};
  std::optional<std::string> name{};
};

std::string_view kind_name(Loss::Kind kind);

/// One line, safe for a terminal.
std::string describe_loss(const Loss& loss);

/// Such as "from 3 to 9", "up to 9" or "anywhere".
std::string describe_range(const Loss::Bound& from, const Loss::Bound& to);

/// Such as "1 key" or "2 keys".
std::string counted(std::uint64_t count, std::string_view noun);

}  // namespace shmtx::detail
