#include "runtime/transaction/names.hpp"

#include <vector>

#include "base/checksum.hpp"
#include "runtime/disk/catalog.hpp"

namespace shmtx::detail {
namespace {

struct Name {
  const NameNode& node;
  std::string_view text;
};

/// `steps` counts the nodes of one walk, which in a tree cannot outnumber the objects.
Name read_name(Frame& frame, ObjectId id, std::uint32_t& steps) {
  if (++steps > frame.memory().header().table_top.get()) {
    fail(Errc::corrupt, "the names in {} form a loop; restore a backup",
         quote_path(frame.memory().region()));
  }
  const auto [bytes, type] = frame.read(id, name_type);
  if (type.size() < sizeof(NameNode)) frame.fail_type("a name", type, name_type);
  return {
      *reinterpret_cast<const NameNode*>(bytes),
      {reinterpret_cast<const char*>(bytes) + sizeof(NameNode), type.size() - sizeof(NameNode)}};
}

/// Where a node is referred to from: a bucket, or one side of another node.
struct NameLink {
  ObjectId holder;
  std::optional<std::size_t> side;
  ObjectId node;

  void set(Frame& frame, ObjectId to) const {
    (side ? frame.write_as<NameNode>(holder, name_type).children[*side]
          : frame.write_as<ObjectId>(holder, link_type)) = to;
  }
};

/// The link to the first node on a hash's path that `matches`, or the null link at its end.
template <class Matches>
NameLink search_names(Frame& frame, std::uint64_t hash, Matches matches) {
  const ObjectId bucket = built_in_object(static_cast<std::uint32_t>(hash % name_buckets));
  std::uint32_t steps = 0;
  NameLink link{bucket, std::nullopt, frame.read_as<ObjectId>(bucket, link_type)};
  for (hash /= name_buckets; link.node != ObjectId::null; hash /= 2) {
    const Name name = read_name(frame, link.node, steps);
    if (matches(name)) break;
    link = {link.node, hash % 2, name.node.children[hash % 2]};
  }
  return link;
}

ObjectId look_up_name(Frame& frame, std::string_view text, std::uint64_t hash) {
  ObjectId target = ObjectId::null;
  search_names(frame, hash, [&](const Name& name) {
    if (name.text == text) target = name.node.target;
    return target != ObjectId::null;
  });
  return target;
}

}  // namespace

std::uint64_t hash_of_name(std::string_view name) {
  return checksum(std::as_bytes(std::span{name}));
}

ObjectId find_named(Frame& frame, std::string_view name, const ObjectType& type) {
  if (name.size() > limits::name_bytes) {
    fail(Errc::limit_exceeded, "the name {}... has {} bytes, and the limit is {}; shorten it",
         quote(name.substr(0, 32)), name.size(), limits::name_bytes);
  }
  // An object keeps its name for life. So if the one that the snapshot shows is still there,
  // reading it is proof enough, and the transaction need not depend on the names around it.
  const std::uint64_t hash = hash_of_name(name);
  Frame committed = frame.peek();
  ObjectId id = look_up_name(committed, name, hash);
  Object<const std::byte> object = frame.try_read(id);
  if (object.bytes == nullptr && frame.is_transaction()) {
    id = look_up_name(frame, name, hash);
    object = frame.try_read(id);
  }
  if (object.bytes == nullptr) return ObjectId::null;
  if (!object.type.matches(type)) frame.fail_type(quote(name), object.type, type);
  return id;
}

Frame::Created create_named(Frame& frame, std::string_view name, const ObjectType& type) {
  const std::uint64_t hash = hash_of_name(name);
  Frame::Created object{};
  frame.all_or_nothing([&] {
    object = frame.create(type, type.size, true);
    store(object.bytes + type.size, hash);
    const Frame::Created node = frame.create(name_type, sizeof(NameNode) + name.size());
    store(node.bytes, NameNode{.target = object.id});
    name.copy(reinterpret_cast<char*>(node.bytes) + sizeof(NameNode), name.size());
    search_names(frame, hash, [](const Name&) { return false; }).set(frame, node.id);
  });
  return object;
}

// Any node below shares the path so far, so a leaf can take the place of the one that goes.
void unbind_name(Frame& frame, std::uint64_t name_hash, ObjectId target) {
  const NameLink found =
      search_names(frame, name_hash, [&](const Name& name) { return name.node.target == target; });
  std::uint32_t steps = 0;
  NameLink leaf = found;
  for (;;) {
    const std::array<ObjectId, 2> children = read_name(frame, leaf.node, steps).node.children;
    const std::size_t side = children[0] != ObjectId::null ? 0 : 1;
    if (children[side] == ObjectId::null) break;
    leaf = {leaf.node, side, children[side]};
  }
  leaf.set(frame, ObjectId::null);
  if (leaf.node != found.node) {
    const std::array<ObjectId, 2> children = read_name(frame, found.node, steps).node.children;
    frame.write_as<NameNode>(leaf.node, name_type).children = children;
    found.set(frame, leaf.node);
  }
  frame.destroy(found.node, name_type);
}

void for_each_name(Frame& frame, FunctionRef<void(std::string_view, ObjectId)> visit) {
  std::uint32_t steps = 0;
  std::vector<ObjectId> unvisited;
  for (std::uint32_t bucket = 0; bucket < name_buckets; ++bucket) {
    unvisited.push_back(frame.read_as<ObjectId>(built_in_object(bucket), link_type));
    while (!unvisited.empty()) {
      const ObjectId id = unvisited.back();
      unvisited.pop_back();
      if (id == ObjectId::null) continue;
      const Name name = read_name(frame, id, steps);
      visit(name.text, name.node.target);
      unvisited.insert(unvisited.end(), name.node.children.begin(), name.node.children.end());
    }
  }
}

}  // namespace shmtx::detail
