#include "runtime/transaction/names.hpp"

#include <vector>

#include "base/checksum.hpp"
#include "base/codec.hpp"
#include "runtime/disk/catalog.hpp"
#include "runtime/transaction/stored_type.hpp"

namespace shmtx::detail {
namespace {

/// `steps` counts the nodes of one walk, which in a tree cannot outnumber the objects.
NameParts read_name(ObjectAccessor& accessor, ObjectId id, std::uint32_t& steps) {
  if (++steps > accessor.memory().header().table.top.get()) {
    fail(Errc::corrupt, "the names in {} form a loop; restore a backup",
         quote_path(accessor.memory().region()));
  }
  const auto [bytes, type] = accessor.try_read(id);
  if (bytes == nullptr) accessor.fail_ref(id);
  const std::optional<NameParts> name = split_name_node(bytes, type);
  if (!name) fail_type(accessor, "a name", id, name_type);
  return *name;
}

/// For one that has been read.
NameNode& write_name_node(ObjectAccessor& accessor, ObjectId id) {
  return *reinterpret_cast<NameNode*>(accessor.workspace().write(accessor.open_for_writing(id)));
}

/// Empty if the tag says it all, or if the container keeps a description of its own.
std::string description_for_name(const ObjectType& type) {
  if (type.describe == nullptr) {
    return type.name.empty() ? "" : encode_description(describe_plain(type));
  }
  return has_description_link(TypeTag{type, type.size}) ? "" : encode_description(type.describe());
}

/// Where a node is referred to from: a bucket, or one side of another node.
struct NameLink {
  ObjectId holder;
  std::optional<std::size_t> side;
  ObjectId node;

  void set(ObjectAccessor& accessor, ObjectId to) const {
    (side ? write_name_node(accessor, holder).children[*side]
          : accessor.write_as<ObjectId>(holder, link_type)) = to;
  }
};

/// The link to the first node on a hash's path that `matches`, or the null link at its end.
template <class Matches>
NameLink search_names(ObjectAccessor& accessor, std::uint64_t hash, Matches matches) {
  const ObjectId bucket = built_in_object(static_cast<std::uint32_t>(hash % name_buckets));
  std::uint32_t steps = 0;
  NameLink link{bucket, std::nullopt, accessor.read_as<ObjectId>(bucket, link_type)};
  for (hash /= name_buckets; link.node != ObjectId::null; hash /= 2) {
    const NameParts name = read_name(accessor, link.node, steps);
    if (matches(name)) break;
    link = {link.node, hash % 2, name.node.children[hash % 2]};
  }
  return link;
}

ObjectId look_up_name(ObjectAccessor& accessor, std::string_view text, std::uint64_t hash) {
  ObjectId target = ObjectId::null;
  search_names(accessor, hash, [&](const NameParts& name) {
    if (name.text == text) target = name.node.target;
    return target != ObjectId::null;
  });
  return target;
}

}  // namespace

std::optional<NameParts> split_name_node(const std::byte* bytes, TypeTag type) {
  if (!is_name_node(type) || type.size() < sizeof(NameNode)) return std::nullopt;
  const auto& node = *reinterpret_cast<const NameNode*>(bytes);
  std::string_view rest{reinterpret_cast<const char*>(&node + 1), type.size() - sizeof(NameNode)};
  if (type.matches(name_type)) return NameParts{node, rest, {}};
  const auto length = load<std::uint16_t>(bytes + type.size() - sizeof(std::uint16_t));
  if (rest.size() < length + sizeof length) return std::nullopt;
  rest.remove_suffix(sizeof length);
  return NameParts{node, rest.substr(0, length), rest.substr(length)};
}

std::uint64_t hash_of_name(std::string_view name) {
  return checksum(std::as_bytes(std::span{name}));
}

ObjectId find_named(ObjectAccessor& accessor, std::string_view name, const ObjectType& type) {
  if (name.size() > limits::name_bytes) {
    fail(Errc::limit_exceeded, "the name {}... has {} bytes, and the limit is {}; shorten it",
         quote(name.substr(0, 32)), name.size(), limits::name_bytes);
  }
  // An object keeps its name for life. So if the one that the snapshot shows is still there,
  // reading it is proof enough, and the transaction need not depend on the names around it.
  const std::uint64_t hash = hash_of_name(name);
  ObjectAccessor committed = accessor.peek();
  ObjectId id = look_up_name(committed, name, hash);
  Object<const std::byte> object = accessor.try_read(id);
  if (object.bytes == nullptr && accessor.is_transaction()) {
    id = look_up_name(accessor, name, hash);
    object = accessor.try_read(id);
  }
  if (object.bytes == nullptr) return ObjectId::null;
  if (!object.type.matches(type)) fail_type(accessor, quote(name), id, type);
  return id;
}

ObjectAccessor::Created create_named(ObjectAccessor& accessor, std::string_view name,
                                     const ObjectType& type) {
  ObjectAccessor::Created object{};
  accessor.all_or_nothing([&] {
    object = accessor.create(type, type.size, true);
    store(object.bytes + type.size, hash_of_name(name));
    bind_name(accessor, name, object.id, description_for_name(type));
  });
  return object;
}

ObjectId find_name(ObjectAccessor& accessor, std::string_view name) {
  return look_up_name(accessor, name, hash_of_name(name));
}

void bind_name(ObjectAccessor& accessor, std::string_view name, ObjectId target,
               const std::string& description) {
  std::string text{name};
  if (!description.empty()) text += description + encode(static_cast<std::uint16_t>(name.size()));
  const ObjectAccessor::Created node = accessor.create(
      description.empty() ? name_type : described_name_type, sizeof(NameNode) + text.size());
  store(node.bytes, NameNode{.target = target});
  text.copy(reinterpret_cast<char*>(node.bytes) + sizeof(NameNode), text.size());
  search_names(accessor, hash_of_name(name), [](const NameParts&) {
    return false;
  }).set(accessor, node.id);
}

// Any node below shares the path so far, so a leaf can take the place of the one that goes.
void unbind_name(ObjectAccessor& accessor, std::uint64_t name_hash, ObjectId target) {
  const NameLink found = search_names(
      accessor, name_hash, [&](const NameParts& name) { return name.node.target == target; });
  std::uint32_t steps = 0;
  NameLink leaf = found;
  for (;;) {
    const std::array<ObjectId, 2> children = read_name(accessor, leaf.node, steps).node.children;
    const std::size_t side = children[0] != ObjectId::null ? 0 : 1;
    if (children[side] == ObjectId::null) break;
    leaf = {leaf.node, side, children[side]};
  }
  leaf.set(accessor, ObjectId::null);
  if (leaf.node != found.node) {
    const std::array<ObjectId, 2> children = read_name(accessor, found.node, steps).node.children;
    write_name_node(accessor, leaf.node).children = children;
    found.set(accessor, leaf.node);
  }
  accessor.workspace().destroy(accessor.open_for_writing(found.node));
}

std::string_view description_in_name(ObjectAccessor& accessor, std::uint64_t name_hash,
                                     ObjectId target) {
  std::string_view description;
  search_names(accessor, name_hash, [&](const NameParts& name) {
    if (name.node.target == target) description = name.description;
    return name.node.target == target;
  });
  return description;
}

void for_each_name(ObjectAccessor& accessor, FunctionRef<void(std::string_view, ObjectId)> visit) {
  std::uint32_t steps = 0;
  std::vector<ObjectId> unvisited;
  for (std::uint32_t bucket = 0; bucket < name_buckets; ++bucket) {
    unvisited.push_back(accessor.read_as<ObjectId>(built_in_object(bucket), link_type));
    while (!unvisited.empty()) {
      const ObjectId id = unvisited.back();
      unvisited.pop_back();
      if (id == ObjectId::null) continue;
      const NameParts name = read_name(accessor, id, steps);
      visit(name.text, name.node.target);
      unvisited.insert(unvisited.end(), name.node.children.begin(), name.node.children.end());
    }
  }
}

}  // namespace shmtx::detail
