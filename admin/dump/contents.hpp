// The objects of a region as a tool sees them, which has none of their C++ types.
#pragma once

#include <map>

#include "admin/dump/value_json.hpp"
#include "runtime/transaction/handles.hpp"

namespace shmtx::detail::dump {

/// The system root that lists what an unfinished load has made: see staging.hpp.
inline constexpr std::size_t staging_root = 14;

class Contents {
 public:
  explicit Contents(const View& view)
      : view_(view),
        accessor_(Handles::accessor(view)),
        table_top_(accessor_.memory().header().table.top.get()) {}

  const View& view() const { return view_; }
  ObjectAccessor& accessor() const { return accessor_; }
  /// Every object of the snapshot has a lower index.
  std::uint32_t table_top() const { return table_top_; }

  /// Calls `visit` for each object that is committed and not built in, in the order of indexes.
  void for_each_object(FunctionRef<void(ObjectId, Object<const std::byte>)> visit) const;

  /// Throws `invalid_ref` if there is none.
  ObjectId named(std::string_view name) const;

  /// Lasts as long as this does.
  const Shape& shape_of(ObjectId id);
  Raw bytes_of(ObjectId id) const;

  /// Unset unless it is a container.
  std::optional<std::uint64_t> count_entries(ObjectId id);
  /// The key is empty in a sequence, and the value in a set.
  void for_each_entry(ObjectId id, FunctionRef<void(Raw key, Raw value)> visit);

  /// The nodes and blocks under the header of a `Vector` whose type is unknown.
  std::vector<ObjectId> raw_parts(ObjectId id);

 private:
  Shape make_shape(ObjectId id, TypeTag tag, std::optional<TypeDescription> description);
  std::optional<Shape> match_container(TypeTag tag);

  const View& view_;
  ObjectAccessor& accessor_;
  std::uint32_t table_top_;
  /// By tag and encoded description.
  std::map<std::pair<std::uint64_t, std::string>, Shape> shapes_;
  std::vector<ObjectType> element_types_;
};

/// The objects that a dump of these names must have, by index: they, and all that they link to.
/// With no names, that is every object that the region's users have made.
std::vector<bool> select_objects(Contents& contents, const std::vector<std::string>& names);

}  // namespace shmtx::detail::dump
