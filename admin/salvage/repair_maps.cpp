// A damaged map is built again from the keys and values that remain. Its header keeps its id.
#include <algorithm>
#include <list>
#include <map>
#include <set>

#include "admin/salvage/map_remains.hpp"
#include "admin/salvage/repair.hpp"

namespace shmtx::detail {
namespace {

struct DamagedMap {
  Survivor* header;
  std::optional<Kind> key_kind;
  MapRemains own;
  std::vector<MapRemains> adopted{};

  /// Whether an orphan that may be this map's could not be given to it.
  bool has_doubtful_orphans = false;

  bool has_integer_keys() const { return key_kind && key_kind != Kind::string; }
};

struct MapOrphan {
  std::size_t height;
  MapRemains remains;
};

bool lies_in(const MapRemains& subtree, const KeyRange& range) {
  return (!range.low || subtree.items.front().key >= *range.low) &&
         (!range.high || subtree.items.back().key <= *range.high);
}

std::uint64_t key_as_number(const std::string& key) { return SearchKey{key}.head; }

Loss::Bound key_as_bound(std::optional<Kind> kind, const std::optional<std::string>& key) {
  if (!key) return {};
  if (kind == Kind::unsigned_integer) return key_as_number(*key);
  if (kind != Kind::signed_integer) return *key;
  return static_cast<std::int64_t>(key_as_number(*key) ^ std::uint64_t{1} << 63);
}

/// Returns the root, which is null if there are no items.
ObjectId build_map_tree(Survivors& objects, std::vector<NodeItem> level) {
  for (std::uint16_t height = 0; !level.empty(); ++height) {
    std::vector<NodeItem> above;
    for (std::span<const NodeItem> rest = level; !rest.empty();) {
      const std::size_t count = count_within(rest, full_node_bytes);
      const Survivor& node = objects.create(TypeTag{map_node_type, full_node_bytes});
      NodeWriter{{node.bytes, node.type}}.assign(height, rest.first(count));
      above.push_back({rest.front().key, node.id});
      rest = rest.subspan(count);
    }
    if (above.size() == 1) return above.front().target;
    level = std::move(above);
  }
  return ObjectId::null;
}

class MapRepair {
 public:
  MapRepair(Survivors& objects, const ContainerTypes& types) : objects_(objects), types_(types) {}

  void run() {
    const std::vector<Survivor*> nodes = objects_.of_type(map_node_type);
    no_node_is_lost_ =
        !objects_.has_unknown_entries() && std::ranges::all_of(nodes, &Survivor::is_whole);
    find_damaged_maps();
    const bool hidden =
        objects_.may_hide_owner([](TypeTag type) { return type.matches(map_node_type); });
    find_orphans(nodes);
    // Each adoption may rule a map out for the other orphans.
    const auto adopts = [&](MapOrphan& orphan) { return adopt(orphan); };
    while (!hidden && remove_each(orphans_, adopts)) {
    }
    for (const MapOrphan& orphan : orphans_) give_up(orphan);
    for (DamagedMap& map : maps_) rebuild(map);
  }

 private:
  /// Returns whether any was removed.
  static bool remove_each(std::list<MapOrphan>& orphans, FunctionRef<bool(MapOrphan&)> take) {
    const std::size_t before = orphans.size();
    for (auto next = orphans.begin(); next != orphans.end();) {
      next = take(*next) ? orphans.erase(next) : std::next(next);
    }
    return orphans.size() < before;
  }

  void find_damaged_maps() {
    const auto is_map = [](TypeTag type) { return is_container_header(type, sizeof(ObjectId)); };
    const auto has_value = [&](const NodeItem& item) { return objects_.is_whole(item.target); };
    for (Survivor* header : objects_.select(is_map)) {
      const std::optional<ObjectId> root = objects_.read<ObjectId>(header);
      MapRemains own = read_map_remains(objects_, root.value_or(ObjectId::null));
      if (!root) own.holes.push_back({{}, most_map_levels});
      if (own.holes.empty() && std::ranges::all_of(own.items, has_value) &&
          std::ranges::all_of(own.nodes, &Survivor::is_whole)) {
        continue;
      }
      maps_.push_back({header, types_.key_kind(header->type), std::move(own)});
    }
  }

  /// Taller nodes go first, so that each orphan is a whole subtree.
  void find_orphans(const std::vector<Survivor*>& nodes) {
    std::multimap<std::size_t, Survivor*, std::greater<>> by_height;
    for (Survivor* node : nodes) {
      const std::optional<NodeHeader> header = objects_.read<NodeHeader>(node);
      if (!node->claimed && header) by_height.emplace(header->height, node);
    }
    for (const auto& [height, node] : by_height) {
      if (node->claimed) continue;
      MapRemains remains = read_map_remains(objects_, node->id);
      if (remains.items.empty()) {
        has_unplaced_nodes_ = true;
        drop_nodes(remains);
      } else {
        orphans_.push_back({height, std::move(remains)});
      }
    }
    const auto is_unplaced = [](const Survivor* node) {
      return node->is_located() && !node->claimed;
    };
    has_unplaced_nodes_ |=
        objects_.has_unknown_entries() || std::ranges::any_of(nodes, is_unplaced);
  }

  bool could_own(const DamagedMap& map, const MapOrphan& orphan) {
    // Then every orphan is a root, and a map has only one.
    if (no_node_is_lost_ && !map.adopted.empty()) return false;
    const auto has_room = [&](const MapHole& hole) {
      return orphan.height < hole.levels && lies_in(orphan.remains, hole.range);
    };
    if (std::ranges::none_of(map.own.holes, has_room)) return false;
    const std::vector<NodeItem>& items = orphan.remains.items;
    const auto is_integer = [](const NodeItem& item) { return item.key.size() == head_bytes; };
    for (const NodeItem& item : items) {
      const Survivor* value = objects_.find(item.target);
      if (value == nullptr) continue;
      const auto kind = map_key_kind(map.header->type, element_type_of(value->type));
      return kind == Kind::string || (kind && std::ranges::all_of(items, is_integer));
    }
    return true;
  }

  bool adopt(MapOrphan& orphan) {
    DamagedMap* owner = nullptr;
    for (DamagedMap& map : maps_) {
      if (could_own(map, orphan) && std::exchange(owner, &map) != nullptr) return false;
    }
    if (owner != nullptr) owner->adopted.push_back(std::move(orphan.remains));
    return owner != nullptr;
  }

  void give_up(const MapOrphan& orphan) {
    std::set<std::optional<Kind>> key_kinds;
    for (DamagedMap& map : maps_) {
      if (!could_own(map, orphan)) continue;
      map.has_doubtful_orphans = true;
      key_kinds.insert(map.key_kind);
    }
    // Unless the possible owners agree on the kind of key, keys are shown as their stored bytes.
    const std::optional<Kind> kind = key_kinds.size() == 1 ? *key_kinds.begin() : std::nullopt;
    const std::vector<NodeItem>& items = orphan.remains.items;
    // Its holes may have held nodes that were then adopted or given up by themselves.
    has_unplaced_nodes_ |= !orphan.remains.holes.empty();
    const Loss::Bound from = key_as_bound(kind, items.front().key);
    const Loss::Bound to = key_as_bound(kind, items.back().key);
    objects_.losses.push_back(
        {Loss::Kind::unattributed,
         fmt::format("{} of a map that cannot be identified, with keys {}",
                     counted(items.size(), "value"), describe_range(from, to)),
         ObjectId::null, from, to, items.size()});
    for (const NodeItem& item : items) objects_.drop(item.target);
    drop_nodes(orphan.remains);
  }

  static void drop_nodes(const MapRemains& remains) {
    for (Survivor* node : remains.nodes) Survivors::drop(*node);
  }

  void report(const DamagedMap& map, const KeyRange& range, std::optional<std::uint64_t> count) {
    const Loss::Bound from = key_as_bound(map.key_kind, range.low);
    const Loss::Bound to = key_as_bound(map.key_kind, range.high);
    const std::string where = describe_range(from, to);
    objects_.losses.push_back({Loss::Kind::keys,
                               count ? fmt::format("{} {}", counted(*count, "key"), where)
                                     : fmt::format("an unknown number of keys {}", where),
                               map.header->id, from, to, count});
  }

  /// The parts of a hole that lie between the subtrees that came back.
  static std::vector<KeyRange> gaps_in(const DamagedMap& map, const KeyRange& hole) {
    std::vector<KeyRange> gaps;
    std::optional<std::string> low = hole.low;
    bool low_is_kept = false;
    for (const MapRemains& subtree : map.adopted) {
      if (!lies_in(subtree, hole)) continue;
      const std::string& first = subtree.items.front().key;
      const bool adjacent =
          low_is_kept && map.has_integer_keys() && key_as_number(*low) + 1 == key_as_number(first);
      if (!low || (*low < first && !adjacent)) gaps.push_back({low, first});
      low = std::max(low, std::optional{subtree.items.back().key});
      low_is_kept = true;
    }
    gaps.push_back({low, hole.high});
    // Among sparse keys there is a gap after every leaf, and a list of them says no more.
    constexpr std::size_t most_listed = 8;
    if (gaps.size() > most_listed) return {{gaps.front().low, gaps.back().high}};
    return gaps;
  }

  void report_holes(DamagedMap& map) {
    std::ranges::sort(map.adopted, {}, [](const MapRemains& part) { return part.items[0].key; });
    bool doubtful = has_unplaced_nodes_ || map.has_doubtful_orphans;
    for (const MapRemains& subtree : map.adopted) {
      for (const MapHole& hole : subtree.holes) {
        // One at a subtree's edge is part of the gap beside it.
        const bool at_edge = !hole.range.low || !hole.range.high;
        doubtful |= at_edge;
        if (!at_edge) report(map, hole.range, std::nullopt);
      }
    }
    for (const MapHole& hole : map.own.holes) {
      const auto fills = [&](const MapRemains& subtree) { return lies_in(subtree, hole.range); };
      // If every node in the region has found its map, a lost inner node has taken no keys along.
      if (!doubtful && hole.levels > 0 && std::ranges::any_of(map.adopted, fills)) continue;
      for (const KeyRange& gap : gaps_in(map, hole.range)) report(map, gap, std::nullopt);
    }
  }

  std::vector<NodeItem> take_items(DamagedMap& map) {
    std::vector<NodeItem> items;
    map.adopted.push_back(std::move(map.own));
    for (MapRemains& part : map.adopted) {
      std::ranges::move(part.items, std::back_inserter(items));
      for (const Survivor* node : part.headless) {
        if (!map.has_integer_keys()) break;
        std::ranges::move(read_headless_leaf(objects_, *node), std::back_inserter(items));
      }
      drop_nodes(part);
    }
    std::ranges::sort(items, {}, &NodeItem::key);
    return items;
  }

  void rebuild(DamagedMap& map) {
    report_holes(map);
    std::vector<NodeItem> items = take_items(map);
    const auto is_lost = [&](const NodeItem& item) { return !objects_.is_whole(item.target); };
    for (auto first = items.begin();
         (first = std::find_if(first, items.end(), is_lost)) != items.end();) {
      const auto end = std::find_if_not(first, items.end(), is_lost);
      report(map, {first->key, std::prev(end)->key}, static_cast<std::uint64_t>(end - first));
      first = end;
    }
    std::erase_if(items, is_lost);
    store(objects_.rewrite(*map.header), build_map_tree(objects_, std::move(items)));
  }

  Survivors& objects_;
  const ContainerTypes& types_;
  std::vector<DamagedMap> maps_;
  std::list<MapOrphan> orphans_;
  bool no_node_is_lost_ = false;
  bool has_unplaced_nodes_ = false;  ///< Whether some lost node's map and range are not known.
};

}  // namespace

void repair_maps(Survivors& objects, const ContainerTypes& types) {
  MapRepair{objects, types}.run();
}

}  // namespace shmtx::detail
