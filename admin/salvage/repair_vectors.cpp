// A vector is mended in place, so that every element keeps its index. A lost element becomes zeros,
// or an empty string. Only its place in a node says where a block belongs, so the blocks under a
// lost node are lost too.
#include <algorithm>
#include <unordered_set>

#include "admin/salvage/repair.hpp"
#include "runtime/containers/vector_layout.hpp"
#include "runtime/memory/mapping.hpp"

namespace shmtx::detail {
namespace {

constexpr ObjectType blank_string_type = internal_type("empty string", 1);

bool is_vector_block(TypeTag type) {
  return type.kind() == Kind::internal && type.name_hash() == vector_block_type.name_hash;
}

bool is_vector_part(TypeTag type) {
  return is_vector_block(type) || type.matches(vector_node_type);
}

std::size_t stride_of(const ObjectType& element) {
  return element.size == 0 ? sizeof(ObjectId) : element.size;
}

bool fills_block(std::size_t stride, TypeTag block) {
  return elements_per_block(stride) * stride == block.size();
}

/// What the surviving parts under a vector's top show of its shape.
struct VectorShape {
  VectorShape(Survivors& objects, ObjectId top) { measure(objects, top, 0, 0); }

  std::optional<TypeTag> block;  ///< Unset if no block can be reached, and then nothing is known.
  std::uint64_t blocks_spanned = 1;

  /// The number of blocks lies between these.
  std::uint64_t fewest_blocks = 0;
  std::uint64_t most_blocks = 0;

 private:
  /// No vector is large enough to have more.
  static constexpr int most_levels = 6;

  /// `place` counts from the left within the part's own level.
  void measure(Survivors& objects, ObjectId id, int depth, std::uint64_t place) {
    const Survivor* part = objects.find(id);
    if (part != nullptr && is_vector_block(part->type) && !block) {
      block = part->type;
      for (int i = 0; i < depth; ++i) blocks_spanned *= vector_fanout;
      most_blocks = blocks_spanned;
      fewest_blocks = place + 1;
    }
    if (part == nullptr || !part->type.matches(vector_node_type) || depth == most_levels) return;
    for (std::size_t i = 0; i < vector_fanout && !block; ++i) {
      const auto child = objects.read<ObjectId>(part, i * sizeof(ObjectId));
      if (child) measure(objects, *child, depth + 1, place * vector_fanout + i);
    }
    if (depth == 0 && block) count_blocks(objects, id, 0, blocks_spanned);
  }

  void count_blocks(Survivors& objects, ObjectId id, std::uint64_t first, std::uint64_t span) {
    if (id == ObjectId::null) {
      most_blocks = std::min(most_blocks, first);
      return;
    }
    fewest_blocks = std::max(fewest_blocks, first + 1);
    if (span == 1) return;
    const Survivor* node = objects.find(id, vector_node_type);
    for (std::size_t i = 0; i < vector_fanout; ++i) {
      const auto child = objects.read<ObjectId>(node, i * sizeof(ObjectId));
      if (child)
        count_blocks(objects, *child, first + i * (span / vector_fanout), span / vector_fanout);
    }
  }
};

/// Mends one vector whose size is known.
class VectorMender {
 public:
  VectorMender(Survivors& objects, Survivor& header, VectorHeader stored)
      : objects_(objects), header_(header), stored_(stored), shape_(objects, stored.top) {}

  /// Returns false, having changed nothing, if no element can be placed.
  bool run(const std::optional<ObjectType>& element) {
    if (!shape_.block || stored_.size > Mapping::largest_heap_bytes) return false;
    find_strides(element);
    if (strides_.empty()) return false;
    mend(stored_.top, 0, shape_.blocks_spanned);
    for (const auto& [first, last] : lost_) {
      const bool exact = strides_.size() == 1;
      const std::uint64_t count = last - first + 1;
      objects_.losses.push_back(
          {Loss::Kind::elements,
           fmt::format("{} {}, now {}", exact ? counted(count, "element") : "some of the elements",
                       describe_range(first, last), strings_ ? "empty" : "zeros"),
           header_.id, first, last, exact ? std::optional{count} : std::nullopt});
    }
    return true;
  }

 private:
  /// The size of an element whose type has a name cannot be found from the header's hash. Then all
  /// sizes that give this block size and this number of blocks stay possible.
  void find_strides(const std::optional<ObjectType>& element) {
    const auto fits = [&](std::size_t stride) {
      const std::uint64_t blocks = divide_up(stored_.size, elements_per_block(stride));
      return fills_block(stride, *shape_.block) && blocks >= shape_.fewest_blocks &&
             blocks <= shape_.most_blocks && blocks > shape_.blocks_spanned / vector_fanout;
    };
    if (element && fits(stride_of(*element))) {
      strings_ = element->size == 0;
      return strides_.push_back(stride_of(*element));
    }
    for (std::size_t stride = 1; stride < std::min(shape_.block->size(), vector_block_bytes);
         ++stride) {
      if (fits(stride)) strides_.push_back(stride);
    }
    if (fits(shape_.block->size())) strides_.push_back(shape_.block->size());
  }

  std::uint64_t fewest_per_block() const { return elements_per_block(strides_.back()); }
  std::uint64_t most_per_block() const { return elements_per_block(strides_.front()); }

  /// Returns the part's id, which is new if the part was lost.
  ObjectId mend(ObjectId id, std::uint64_t first_block, std::uint64_t span) {
    Survivor* part = objects_.claim(id) ? objects_.find(id) : nullptr;
    const TypeTag type = span == 1 ? *shape_.block : TypeTag{vector_node_type, sizeof(VectorNode)};
    if (part != nullptr && part->type.bits() != type.bits()) part = nullptr;
    Survivor& kept = part != nullptr ? *part : objects_.create(type);
    span == 1 ? mend_block(part, kept, first_block) : mend_node(part, kept, first_block, span);
    if (!kept.is_whole()) objects_.rewrite(kept);
    return kept.id;
  }

  void mend_node(const Survivor* found, Survivor& node, std::uint64_t first_block,
                 std::uint64_t span) {
    // Where the stride is in doubt this may add spare blocks, which a later push takes over.
    const std::uint64_t blocks = divide_up(stored_.size, fewest_per_block());
    const std::uint64_t child_span = span / vector_fanout;
    for (std::size_t i = 0; i < vector_fanout; ++i) {
      const auto child = objects_.read<ObjectId>(found, i * sizeof(ObjectId));
      const std::uint64_t first = first_block + i * child_span;
      const ObjectId id =
          first < blocks ? mend(child.value_or(ObjectId::null), first, child_span) : ObjectId::null;
      node.changed |= child != id;
      store(node.bytes + i * sizeof(ObjectId), id);
    }
  }

  void mend_block(const Survivor* found, Survivor& block, std::uint64_t number) {
    if (found != nullptr && found->is_whole() && !strings_) return;
    if (strides_.size() > 1) {
      std::memset(block.bytes, 0, block.type.size());
      return lose(number * fewest_per_block(), (number + 1) * most_per_block() - 1);
    }
    const std::size_t stride = strides_.front();
    const std::uint64_t first = number * most_per_block();
    for (std::uint64_t i = 0; i < most_per_block() && first + i < stored_.size; ++i) {
      std::byte* const place = block.bytes + i * stride;
      bool proved = found != nullptr && objects_.is_proved(*found, i * stride, stride);
      if (proved && strings_) {
        proved = objects_.claim(load<ObjectId>(place)) && objects_.is_whole(load<ObjectId>(place));
      }
      if (proved) continue;
      std::memset(place, 0, stride);
      if (strings_) store(place, objects_.create(TypeTag{blank_string_type, 1}).id);
      block.changed = true;
      lose(first + i, first + i);
    }
  }

  void lose(std::uint64_t first, std::uint64_t last) {
    last = std::min(last, stored_.size - 1);
    if (!lost_.empty() && first <= lost_.back().second + 1) {
      lost_.back().second = last;
    } else {
      lost_.emplace_back(first, last);
    }
  }

  Survivors& objects_;
  Survivor& header_;
  VectorHeader stored_;
  VectorShape shape_;
  std::vector<std::size_t> strides_;  ///< Those that are possible, smallest first.
  bool strings_ = false;
  std::vector<std::pair<std::uint64_t, std::uint64_t>> lost_;
};

class VectorRepair {
 public:
  VectorRepair(Survivors& objects, ContainerTypes& types) : objects_(objects), types_(types) {}

  void run() {
    const auto is_header = [](TypeTag type) {
      return is_container_header(type, sizeof(VectorHeader));
    };
    const std::vector<Survivor*> nodes = objects_.of_type(vector_node_type);
    // Otherwise an orphan may be from under a lost node, and not the top of a vector.
    const bool no_node_is_lost =
        !objects_.has_unknown_entries() && std::ranges::all_of(nodes, &Survivor::is_whole);
    for (Survivor* header : objects_.select(is_header)) {
      if (header->claimed) continue;
      const std::optional<VectorHeader> stored = objects_.read<VectorHeader>(header);
      if (!stored) {
        lost_headers_.push_back(header);
      } else if (stored->size > 0 && !mend(*header, *stored)) {
        empty(*header, stored->size);
      }
    }
    if (no_node_is_lost && !lost_headers_.empty()) adopt_tops(nodes);
    for (Survivor* header : lost_headers_) empty(*header, std::nullopt);

    const auto left =
        static_cast<std::uint64_t>(std::ranges::count_if(objects_.all(), [](const Survivor& part) {
          return part.is_whole() && part.is_orphan() && is_vector_block(part.type);
        }));
    if (left == 0) return;
    objects_.losses.push_back(
        {Loss::Kind::unattributed,
         counted(left, "block") + " of elements whose vector or place in it cannot be proved"});
  }

 private:
  bool mend(Survivor& header, VectorHeader stored) {
    return VectorMender{objects_, header, stored}.run(types_.vector_element(header.type));
  }

  void empty(Survivor& header, std::optional<std::uint64_t> size) {
    store(objects_.rewrite(header), VectorHeader{});
    const std::string what = size ? "all of its " + counted(*size, "element") : "all that it held";
    Loss loss{Loss::Kind::contents, what + "; it is now empty", header.id};
    if (size) {
      loss.from = std::uint64_t{0};
      loss.to = *size - 1;
      loss.count = size;
    }
    objects_.losses.push_back(std::move(loss));
  }

  void adopt_tops(const std::vector<Survivor*>& nodes) {
    std::unordered_set<ObjectId> children;
    for (const Survivor* node : nodes) {
      for (const ObjectId child : load<VectorNode>(node->bytes)) children.insert(child);
    }
    for (const Survivor* top : objects_.select([](TypeTag type) { return is_vector_part(type); })) {
      if (top->claimed || children.contains(top->id)) continue;
      const VectorShape shape{objects_, top->id};
      const auto could_own = [&](const Survivor* header) {
        const std::optional<ObjectType> element = types_.vector_element(header->type);
        return !element || fills_block(stride_of(*element), *shape.block);
      };
      if (!shape.block || std::ranges::count_if(lost_headers_, could_own) != 1) continue;
      const auto owner = std::ranges::find_if(lost_headers_, could_own);
      if (adopt(**owner, top->id, shape)) lost_headers_.erase(owner);
    }
  }

  /// The size went with the header, and a block keeps the bytes of elements that were popped. So
  /// of the last block only the first element is certain.
  bool adopt(Survivor& header, ObjectId top, const VectorShape& shape) {
    const std::optional<ObjectType> element = types_.vector_element(header.type);
    if (!element) return false;
    const std::uint64_t per_block = elements_per_block(stride_of(*element));
    const VectorHeader stored{top, (shape.fewest_blocks - 1) * per_block + 1};
    if (!mend(header, stored)) return false;
    store(objects_.rewrite(header), stored);
    if (per_block == 1) return true;
    const std::uint64_t last = shape.fewest_blocks * per_block - 1;
    objects_.losses.push_back({Loss::Kind::elements,
                               fmt::format("any elements {}; the vector now ends before them",
                                           describe_range(stored.size, last)),
                               header.id, stored.size, last});
    return true;
  }

  Survivors& objects_;
  ContainerTypes& types_;
  std::vector<Survivor*> lost_headers_;
};

}  // namespace

void repair_vectors(Survivors& objects, ContainerTypes& types) {
  VectorRepair{objects, types}.run();
}

}  // namespace shmtx::detail
