// Which objects go into a dump.
#include <shmtx/vector.hpp>

#include "admin/dump/contents.hpp"
#include "runtime/disk/catalog.hpp"
#include "runtime/transaction/branch.hpp"

namespace shmtx::detail::dump {
namespace {

bool may_link(const TypeDescription& type) {
  return is_link(type.sort) || type.sort == Sort::plain ||
         std::ranges::any_of(type.parts, may_link);
}

bool is_users(TypeTag tag) { return tag.kind() != Kind::internal && tag.kind() != Kind::string; }

/// Finds all that some objects link to. In a plain struct, any eight bytes that are the id of a
/// live object count as a link: at worst that adds an object which was not needed.
class Closure : public Links {
 public:
  explicit Closure(Contents& contents) : reached(contents.table_top()), contents_(contents) {}

  ObjectId translate(ObjectId id) override {
    const auto [bytes, tag] = contents_.accessor().try_read(id);
    if (bytes != nullptr && is_users(tag) && !reached[raw(index_of(id))]) {
      reached[raw(index_of(id))] = true;
      unvisited_.push_back(id);
    }
    return id;
  }

  void inspect(Raw bytes) override {
    if (!searches_plain_structs) return;
    for_each_possible_id(bytes, [&](ObjectId id) { translate(id); });
  }

  void add(ObjectId root) {
    translate(root);
    while (!unvisited_.empty()) {
      const ObjectId id = unvisited_.back();
      unvisited_.pop_back();
      visit(id);
    }
  }

  std::vector<bool> reached;
  bool searches_plain_structs = true;

 private:
  void visit(ObjectId id) {
    const Shape& shape = contents_.shape_of(id);
    std::string ignored;
    if (!shape.is_container()) {
      append_element_json(ignored, shape.type, contents_.bytes_of(id), *this);
      for (const ObjectId part : contents_.raw_parts(id)) {
        reached[raw(index_of(part))] = true;
        inspect(contents_.bytes_of(part));
      }
    } else if (std::ranges::any_of(shape.type.parts, may_link)) {
      contents_.for_each_entry(id, [&](Raw key, Raw value) {
        ignored.clear();
        if (shape.has_keys()) append_key_json(ignored, shape.key(), key, *this);
        if (shape.type.sort != Sort::set)
          append_element_json(ignored, shape.element(), value, *this);
      });
    }
  }

  Contents& contents_;
  std::vector<ObjectId> unvisited_;
};

/// The records of global transactions, and what a load has not finished. These are left out of a
/// dump, so here a false link would lose an object. The one plain struct that is searched is
/// therefore the one at a root, which holds only the handles of containers.
std::vector<bool> system_objects(Contents& contents) {
  Closure system{contents};
  system.searches_plain_structs = false;
  for (std::size_t root = 0; root < built_in_objects - name_buckets; ++root) {
    const ObjectId id = read_system_root(contents.view(), root);
    if (id == ObjectId::null) continue;
    system.add(id);
    if (contents.shape_of(id).type.sort == Sort::plain) {
      for_each_possible_id(contents.bytes_of(id), [&](ObjectId part) { system.add(part); });
    }
    if (root != staging_root) continue;
    contents.for_each_entry(id, [&](Raw, Raw staged) {
      const auto object = load<ObjectId>(reinterpret_cast<const std::byte*>(staged.data()));
      system.reached.at(raw(index_of(object))) = true;
    });
  }
  return std::move(system.reached);
}

/// An element of a map or queue looks like any unnamed object of its type. What tells them apart,
/// whatever the container's layout, is that a walk of the container gives the element's address.
std::vector<bool> every_object(Contents& contents) {
  const auto* heap =
      reinterpret_cast<const char*>(&contents.accessor().memory().version(BlockRef{1}));
  const auto place_of = [&](const void* bytes) {
    return static_cast<std::size_t>(static_cast<const char*>(bytes) - heap) / block_alignment;
  };
  std::vector<bool> is_element;
  contents.for_each_object([&](ObjectId id, Object<const std::byte> object) {
    if (object.type.kind() != Kind::container) return;
    const Shape& shape = contents.shape_of(id);
    if (shape.stored.element.size == 0 || shape.type.sort == Sort::vector) return;
    contents.for_each_entry(id, [&](Raw, Raw value) {
      const std::size_t place = place_of(value.data());
      SHMTX_ASSERT(place < Mapping::largest_heap_bytes / block_alignment);
      if (place >= is_element.size()) is_element.resize(2 * place + 1);
      is_element[place] = true;
    });
  });

  const std::vector<bool> system = system_objects(contents);
  std::vector<bool> selected(system.size());
  contents.for_each_object([&](ObjectId id, Object<const std::byte> object) {
    if (!is_users(object.type) || system[raw(index_of(id))]) return;
    const std::size_t place = place_of(object.bytes);
    if (place < is_element.size() && is_element[place]) return;
    selected[raw(index_of(id))] = true;
    if (object.type.kind() != Kind::container) return;
    for (const ObjectId part : contents.raw_parts(id)) selected[raw(index_of(part))] = true;
  });
  return selected;
}

}  // namespace

std::vector<bool> select_objects(Contents& contents, const std::vector<std::string>& names) {
  if (names.empty()) return every_object(contents);
  Closure closure{contents};
  for (const std::string& name : names) closure.add(contents.named(name));
  return std::move(closure.reached);
}

}  // namespace shmtx::detail::dump
