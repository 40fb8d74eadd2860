// A named container that has lost its table entry still has its bytes in the data space. Its name
// node gives its id, the hash of its name marks its file address, and its values give its type.
#include <algorithm>
#include <map>
#include <set>
#include <shmtx/detail/container.hpp>
#include <unordered_set>

#include "admin/salvage/repair.hpp"
#include "base/codec.hpp"
#include "runtime/containers/map_node.hpp"
#include "runtime/transaction/names.hpp"
#include "runtime/transaction/queue_layout.hpp"
#include "runtime/transaction/stored_type.hpp"

namespace shmtx::detail {
namespace {

class HeaderRepair {
 public:
  explicit HeaderRepair(Survivors& objects) : objects_(objects), data_(objects.data()) {}

  void run() {
    find_names();
    find_owned_parts();
    // Destroyed objects leave names and headers behind too, so only an only match is believed.
    std::map<ObjectId, std::vector<Header>> by_id;
    std::map<ObjectId, int> claims;
    objects_.for_each_unowned_place([&](std::uint64_t file_address) {
      for (const std::size_t size : {8U, 16U, 24U, 32U}) {
        if (!data_.is_proved(file_address, size + TypeTag::name_trailer_bytes)) continue;
        const auto named = targets_.find(load<std::uint64_t>(data_.data() + file_address + size));
        const auto part = load<ObjectId>(data_.data() + file_address);
        if (named == targets_.end() || owned_parts_.contains(part)) continue;
        const bool is_map = size % sizeof(DescriptionLink) != 0;
        std::optional<Header> header =
            is_map ? map_header(file_address, part) : queue_header(file_address, part);
        if (header && size > sizeof(QueueHeader)) header = with_stored_type(*header, size);
        if (!header || header->type.size != size) continue;
        for (const ObjectId id : named->second) {
          by_id[id].push_back(*header);
          ++claims[part];
        }
      }
    });
    std::map<ObjectIndex, int> generations;
    for (const auto& [id, headers] : by_id) ++generations[index_of(id)];
    for (const auto& [id, headers] : by_id) {
      if (headers.size() == 1 && claims[headers[0].part] == 1 && generations[index_of(id)] == 1) {
        restore(id, headers[0]);
      }
    }
  }

 private:
  struct Header {
    std::uint64_t file_address;
    ObjectId part;  ///< A map's root, or a queue's front end.
    ObjectType type;
    bool is_key_type_known = true;
    ObjectType element{};  ///< Of a map.
  };

  /// What the leaves of a map show of its type.
  struct MapSample {
    std::optional<ObjectType> element;
    bool has_string_keys = false;
  };

  void find_names() {
    for (const Survivor* node : objects_.select([](TypeTag type) { return is_name_node(type); })) {
      const auto name = node->is_whole() ? split_name_node(node->bytes, node->type) : std::nullopt;
      if (!name) continue;
      const ObjectId target = name->node.target;
      const std::uint64_t hash = hash_of_name(name->text);
      located_names_.insert(hash);
      if (objects_.is_unknown(target)) targets_[hash].insert(target);
    }
    // A node that has lost its entry too has lost its length, so every length is tried.
    objects_.for_each_unowned_place([&](std::uint64_t file_address) {
      if (!data_.is_proved(file_address, sizeof(NameNode))) return;
      const std::byte* node = data_.data() + file_address;
      const ObjectId target = load<NameNode>(node).target;
      if (!objects_.is_unknown(target)) return;
      for (std::size_t length = 1; length <= limits::name_bytes &&
                                   data_.is_proved(file_address, sizeof(NameNode) + length) &&
                                   node[sizeof(NameNode) + length - 1] != std::byte{0};
           ++length) {
        const std::uint64_t hash = hash_of_text(node, length);
        if (!located_names_.contains(hash)) targets_[hash].insert(target);
      }
    });
  }

  static std::uint64_t hash_of_text(const std::byte* node, std::size_t length) {
    return hash_of_name({reinterpret_cast<const char*>(node) + sizeof(NameNode), length});
  }

  std::optional<NodeView> whole_node(ObjectId id) {
    const Survivor* node = objects_.find(id, map_node_type);
    if (node == nullptr || !node->is_whole()) return std::nullopt;
    const NodeView view{{node->bytes, node->type}};
    return view.is_well_formed() ? std::optional{view} : std::nullopt;
  }

  void find_owned_parts() {
    const auto is_header = [](TypeTag type) {
      return is_container_header(type, sizeof(ObjectId)) ||
             is_container_header(type, sizeof(QueueHeader));
    };
    for (const Survivor* header : objects_.select(is_header)) {
      if (const auto part = objects_.read<ObjectId>(header)) owned_parts_.insert(*part);
    }
    for (const Survivor* object : objects_.of_type(map_node_type)) {
      const std::optional<NodeView> node = whole_node(object->id);
      for (std::size_t i = 0; node && !node->is_leaf() && i < node->count(); ++i) {
        owned_parts_.insert(node->target(i));
      }
    }
  }

  void sample_map(ObjectId id, std::size_t levels, MapSample& sample) {
    const std::optional<NodeView> node = whole_node(id);
    if (!node || node->height() >= levels) return;
    std::string key;
    for (std::size_t i = 0; i < node->count() && !(sample.element && sample.has_string_keys); ++i) {
      if (!node->is_leaf()) {
        sample_map(node->target(i), node->height(), sample);
        continue;
      }
      node->copy_key(i, key);
      sample.has_string_keys |= key.size() != head_bytes;
      if (const Survivor* value = objects_.find(node->target(i))) {
        sample.element = element_type_of(value->type);
      }
    }
  }

  std::optional<Header> map_header(std::uint64_t file_address, ObjectId root) {
    MapSample sample;
    sample_map(root, most_map_levels, sample);
    if (!sample.element) return std::nullopt;
    return Header{file_address, root,
                  container_type("Map", sizeof(ObjectId), *sample.element, string_type).header,
                  sample.has_string_keys, *sample.element};
  }

  std::optional<Header> queue_header(std::uint64_t file_address, ObjectId front) {
    const auto end = objects_.read<QueueEnd>(objects_.find(front, queue_end_type));
    if (!end) return std::nullopt;
    const auto link = objects_.read<QueueLink>(objects_.find(end->link, queue_link_type));
    const Survivor* value = link ? objects_.find(link->value) : nullptr;
    if (value == nullptr) return std::nullopt;
    return Header{
        file_address, front,
        container_type("Queue", sizeof(QueueHeader), element_type_of(value->type)).header};
  }

  /// For a header that ends in a link to its description, which tells the sort and the key.
  std::optional<Header> with_stored_type(Header header, std::size_t size) {
    const auto link =
        load<DescriptionLink>(data_.data() + header.file_address + size - sizeof(DescriptionLink));
    const Survivor* stored = objects_.find(link.description, description_type);
    if (stored == nullptr || !stored->is_whole()) return std::nullopt;
    const auto type = decode_description(text_of({stored->bytes, stored->type.size()}));
    if (!type || (type->sort != Sort::map && type->sort != Sort::set)) return header;
    header.type = container_type(type->sort == Sort::map ? "Map" : "Set", sizeof(ObjectId),
                                 header.element, key_type_of(type->parts[0]))
                      .header;
    header.is_key_type_known = true;
    return header;
  }

  static ObjectType key_type_of(const TypeDescription& key) {
    if (key.sort == Sort::string) return string_type;
    if (key.sort > Sort::unsigned_integer) return composite_key_type;
    const bool is_signed = key.sort == Sort::signed_integer || key.sort == Sort::character;
    return {key.size, key.size, is_signed ? Kind::signed_integer : Kind::unsigned_integer, 0, {}};
  }

  void restore(ObjectId id, const Header& header) {
    objects_.locate(id, TypeTag{header.type, header.type.size}.named(), header.file_address);
    if (header.is_key_type_known) return;
    objects_.losses.push_back(
        {Loss::Kind::key_type,
         "the type of its keys; it is now a map with std::string keys of 8 bytes, in which an "
         "integer is big-endian, with the top bit flipped if it is signed",
         id});
  }

  Survivors& objects_;
  const ProvedSpace& data_;

  /// For the hash of a name, the lost entries that its nodes lead to.
  std::unordered_map<std::uint64_t, std::set<ObjectId>> targets_;
  std::unordered_set<std::uint64_t> located_names_;
  std::unordered_set<ObjectId> owned_parts_;
};

}  // namespace

void repair_headers(Survivors& objects) {
  if (objects.has_unknown_entries()) HeaderRepair{objects}.run();
}

}  // namespace shmtx::detail
