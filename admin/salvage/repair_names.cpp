// A name is stored twice: as text in its node, and as a hash after its object's bytes. Either one
// finds the other, so the buckets and the links between nodes can all be made again.
#include <algorithm>
#include <unordered_set>

#include "admin/salvage/repair.hpp"
#include "runtime/disk/catalog.hpp"
#include "runtime/transaction/names.hpp"
#include "runtime/transaction/stored_type.hpp"

namespace shmtx::detail {
namespace {

class NameRepair {
 public:
  explicit NameRepair(Survivors& objects) : objects_(objects) {}

  std::unordered_map<ObjectId, std::string> run() {
    const std::vector<Survivor*> named =
        objects_.select([](TypeTag type) { return type.is_named(); });
    for (const Survivor* object : named) {
      const auto hash = objects_.read<std::uint64_t>(object, object->type.size());
      // A rebuilt header has zeros in place of a hash that was lost.
      if (hash && *hash != 0) by_hash_.emplace(*hash, object->id);
    }
    for (Survivor* node : objects_.of_type(name_type)) read_node(*node);
    for (Survivor* node : objects_.of_type(described_name_type)) read_described_node(*node);
    search_unowned_places();
    for (Survivor* object : named) {
      if (!names_.contains(object->id)) remove_name(*object);
    }
    for (std::uint32_t bucket = 0; bucket < name_buckets; ++bucket) {
      if (!is_intact(bucket)) relink(bucket);
    }
    return std::move(names_);
  }

 private:
  struct Binding {
    Survivor* node;
    ObjectId target;
    std::uint64_t hash;
  };

  void read_node(Survivor& node) {
    if (node.type.size() < sizeof(NameNode)) return;
    const std::size_t length = node.type.size() - sizeof(NameNode);
    std::optional<ObjectId> target = objects_.read<ObjectId>(&node, offsetof(NameNode, target));
    if (!objects_.is_proved(node, sizeof(NameNode), length)) return;
    const std::string_view text{reinterpret_cast<const char*>(node.bytes) + sizeof(NameNode),
                                length};
    if (const auto found = by_hash_.find(hash_of_name(text)); !target && found != by_hash_.end()) {
      target = found->second;
    }
    bind(text, target.value_or(ObjectId::null), &node);
  }

  /// A damaged one may have lost the length of its name, so each is tried. It loses its
  /// description.
  void read_described_node(Survivor& node) {
    if (node.is_whole()) {
      const std::optional<NameParts> name = split_name_node(node.bytes, node.type);
      if (name) bind(name->text, name->node.target, &node);
      return;
    }
    for (std::size_t length = 0; objects_.is_proved(node, sizeof(NameNode), length); ++length) {
      const std::string_view text{reinterpret_cast<const char*>(node.bytes) + sizeof(NameNode),
                                  length};
      const auto found = by_hash_.find(hash_of_name(text));
      if (found != by_hash_.end() && !names_.contains(found->second))
        return bind(text, found->second, nullptr);
    }
  }

  /// Reports the object if it is lost. A null `node` is made anew.
  void bind(std::string_view text, ObjectId target, Survivor* node) {
    const std::uint64_t hash = hash_of_name(text);
    texts_.insert(text);
    if (target != ObjectId::null) names_.emplace(target, text);
    Survivor* object = objects_.find(target);
    if (object == nullptr || !object->type.is_named() ||
        !objects_.is_proved(*object, 0, object->type.size())) {
      objects_.claim(target);
      objects_.losses.push_back({.kind = Loss::Kind::object,
                                 .what = "the whole object",
                                 .object = target,
                                 .name = std::string{text}});
      return;
    }
    if (objects_.read<std::uint64_t>(object, object->type.size()) != hash) {
      store(objects_.rewrite(*object) + object->type.size(), hash);
    }
    if (node == nullptr) {
      node = &objects_.create(TypeTag{name_type, sizeof(NameNode) + text.size()});
      text.copy(reinterpret_cast<char*>(node->bytes) + sizeof(NameNode), text.size());
    }
    node->claimed = true;
    buckets_[hash % name_buckets].push_back({node, target, hash});
  }

  /// A node that has lost its entry has lost only its place and its length. Text that follows an
  /// object's id is that object's name if it has the hash that the object carries.
  void search_unowned_places() {
    const ProvedSpace& data = objects_.data();
    std::unordered_map<std::uint64_t, std::pair<std::string_view, ObjectId>> of_lost_objects;
    objects_.for_each_unowned_place([&](std::uint64_t address) {
      if (!data.is_proved(address, sizeof(NameNode))) return;
      const ObjectId target = load<NameNode>(data.data() + address).target;
      const Survivor* object = objects_.find(target);
      const bool wanted = object != nullptr ? object->type.is_named() : objects_.is_unknown(target);
      if (!wanted || names_.contains(target)) return;
      const std::uint64_t start = address + sizeof(NameNode);
      for (std::size_t length = 0; length <= limits::name_bytes && data.is_proved(start, length);
           ++length) {
        const std::string_view text{reinterpret_cast<const char*>(data.data()) + start, length};
        const std::uint64_t hash = hash_of_name(text);
        if (object == nullptr) {
          // These names are only reported, so the search can stop at the first zero.
          if (text.ends_with('\0')) return;
          of_lost_objects.emplace(hash, std::pair{text, target});
        } else if (objects_.read<std::uint64_t>(object, object->type.size()) == hash) {
          return bind(text, target, nullptr);
        }
      }
    });
    if (of_lost_objects.empty()) return;

    // An object that has lost its entry too has left the hash somewhere among the unowned bytes.
    objects_.for_each_unowned_place([&](std::uint64_t address) {
      const std::uint64_t end =
          std::min(address + Survivors::data_alignment, data.size() - sizeof(std::uint64_t) + 1);
      for (; address < end; ++address) {
        const auto found = of_lost_objects.find(load<std::uint64_t>(data.data() + address));
        if (found == of_lost_objects.end()) continue;
        const auto& [text, target] = found->second;
        if (!texts_.contains(text)) bind(text, target, nullptr);
      }
    });
  }

  void remove_name(Survivor& object) {
    if (!objects_.is_proved(object, 0, object.type.size())) return;
    objects_.rewrite(object);
    const ObjectType type = element_type_of(object.type);
    object.type = TypeTag{type, type.size};
    objects_.losses.push_back(
        {Loss::Kind::name,
         fmt::format("its name; the object ({}) is kept for the Refs to it", describe(object.type)),
         object.id});
  }

  /// Whether the bucket leads to exactly the nodes that it is to have, as they are.
  bool is_intact(std::uint32_t bucket) {
    const auto first = objects_.read<ObjectId>(objects_.find(built_in_object(bucket)));
    if (!first) return false;
    std::size_t count = 0;
    for (std::vector<ObjectId> unvisited{*first}; !unvisited.empty();) {
      const ObjectId id = unvisited.back();
      unvisited.pop_back();
      if (id == ObjectId::null) continue;
      const Survivor* node = objects_.find(id);
      if (node == nullptr || !is_name_node(node->type) || !node->is_whole() || !node->claimed ||
          ++count > buckets_[bucket].size()) {
        return false;
      }
      for (const ObjectId child : load<NameNode>(node->bytes).children) unvisited.push_back(child);
    }
    return count == buckets_[bucket].size();
  }

  void relink(std::uint32_t bucket) {
    std::byte* const first = objects_.rewrite(*objects_.find(built_in_object(bucket)));
    store(first, ObjectId::null);
    for (const auto& [node, target, hash] : buckets_[bucket]) {
      store(objects_.rewrite(*node), NameNode{.target = target});
      std::byte* link = first;
      for (std::uint64_t path = hash / name_buckets; load<ObjectId>(link) != ObjectId::null;
           path /= 2) {
        link = objects_.find(load<ObjectId>(link))->bytes + path % 2 * sizeof(ObjectId);
      }
      store(link, node->id);
    }
  }

  Survivors& objects_;
  std::unordered_map<std::uint64_t, ObjectId> by_hash_;
  std::unordered_map<ObjectId, std::string> names_;
  std::unordered_set<std::string_view> texts_;
  std::vector<std::vector<Binding>> buckets_{name_buckets};
};

}  // namespace

std::unordered_map<ObjectId, std::string> repair_names(Survivors& objects) {
  return NameRepair{objects}.run();
}

}  // namespace shmtx::detail
