// A vector is a radix tree over blocks of elements, no taller than its size needs. The place of a
// string or record in a block holds the id of an object of its own.
#include <shmtx/vector.hpp>

#include "runtime/containers/elements.hpp"
#include "runtime/containers/type_check.hpp"
#include "runtime/containers/vector_layout.hpp"

namespace shmtx::detail {
namespace {

class VectorTree {
 public:
  VectorTree(const View& view, ContainerRef vector, Intent intent = Intent::read)
      : accessor_(enter_container(view, vector, intent)),
        vector_(vector),
        header_(accessor_.read_as<VectorHeader>(vector.id, vector.type->header)),
        by_id_(vector.type->element.size == 0),
        stride_(by_id_ ? sizeof(ObjectId) : vector.type->element.size),
        per_block_(elements_per_block(stride_)) {
    if (header_.size > Mapping::largest_heap_bytes)
      fail_container(accessor_, "its size is impossible");
    block_type_.size = per_block_ * stride_;
    block_type_.alignment = std::max(block_type_.alignment, vector.type->element.alignment);
  }

  std::size_t size() const { return header_.size; }

  Raw get(std::size_t index) {
    check_index(index);
    const std::byte* place =
        accessor_.read(find_block(index), block_type_).bytes + offset_in_block(index);
    if (by_id_) return read_element(accessor_, vector_, load<ObjectId>(place));
    return {reinterpret_cast<const char*>(place), stride_};
  }

  void set(std::size_t index, Raw value) {
    check_index(index);
    if (!by_id_) return fill(index, value);
    const ObjectId old = element_at(index);
    if (overwrite_element(accessor_, old, value)) return;
    accessor_.all_or_nothing([&] {
      fill(index, value);
      destroy_part(accessor_, old);
    });
  }

  void push(Raw value) {
    const auto append = [&] {
      VectorHeader& stored = write_header();
      if (header_.size % per_block_ == 0) add_block();
      ++header_.size;
      fill(header_.size - 1, value);
      stored = header_;
    };
    // Within a block, nothing changes until all that can fail has succeeded.
    header_.size % per_block_ != 0 ? append() : accessor_.all_or_nothing(append);
  }

  Raw last() {
    if (header_.size == 0) {
      fail(Errc::misuse, "pop_back on an empty Vector in {}; test its size first", region());
    }
    return get(header_.size - 1);
  }

  void pop() {
    const std::size_t index = header_.size - 1;
    accessor_.all_or_nothing([&] {
      if (by_id_) destroy_part(accessor_, element_at(index));
      if (index % per_block_ == 0) {
        remove_last_block();
      } else if (!by_id_) {
        // Or its bytes would be in later backups.
        std::memset(place_for_writing(index), 0, stride_);
      }
      write_header() = {header_.top, index};
    });
  }

  void destroy() {
    accessor_.all_or_nothing([&] {
      for (std::size_t i = 0; by_id_ && i < header_.size; ++i)
        destroy_part(accessor_, element_at(i));
      if (header_.size > 0) destroy_subtree(header_.top, span_of(header_.size));
      destroy_header(accessor_, vector_);
    });
  }

 private:
  std::string region() const { return quote_path(accessor_.memory().region()); }

  void check_index(std::size_t index) const {
    if (index < header_.size) return;
    fail(Errc::misuse, "index {} is out of range for a Vector of size {} in {}", index,
         header_.size, region());
  }

  VectorHeader& write_header() {
    return accessor_.write_as<VectorHeader>(vector_.id, vector_.type->header);
  }
  const VectorNode& read_node(ObjectId id) {
    return accessor_.read_as<VectorNode>(id, vector_node_type);
  }
  VectorNode& write_node(ObjectId id) {
    return accessor_.write_as<VectorNode>(id, vector_node_type);
  }

  /// How many elements fit under the top of a vector of this size.
  std::size_t span_of(std::size_t size) const {
    std::size_t span = per_block_;
    while (span < size) span *= vector_fanout;
    return span;
  }

  std::size_t offset_in_block(std::size_t index) const { return index % per_block_ * stride_; }
  static std::size_t child_of(std::size_t index, std::size_t span) {
    return index % span / (span / vector_fanout);
  }

  /// The part that covers `wanted` elements, one of which is `index`.
  ObjectId find_part(std::size_t index, std::size_t wanted) {
    ObjectId id = header_.top;
    for (std::size_t span = span_of(header_.size); span > wanted; span /= vector_fanout) {
      id = read_node(id)[child_of(index, span)];
    }
    return id;
  }

  ObjectId find_block(std::size_t index) { return find_part(index, per_block_); }

  ObjectId element_at(std::size_t index) {
    return load<ObjectId>(accessor_.read(find_block(index), block_type_).bytes +
                          offset_in_block(index));
  }

  std::byte* place_for_writing(std::size_t index) {
    return accessor_.write(find_block(index), block_type_).bytes + offset_in_block(index);
  }

  void fill(std::size_t index, Raw value) {
    std::byte* place = place_for_writing(index);
    if (by_id_) return store(place, create_element(accessor_, vector_.type->element, value));
    std::memmove(place, value.data(), stride_);
  }

  ObjectId create_part(std::size_t span) {
    const ObjectType& type = span == per_block_ ? block_type_ : vector_node_type;
    return accessor_.create(type, type.size).id;
  }

  void add_block() {
    const std::size_t index = header_.size;
    std::size_t span = span_of(index + 1);
    if (index == 0 || span > span_of(index)) {
      const ObjectId below = std::exchange(header_.top, create_part(span));
      if (index > 0) write_node(header_.top)[0] = below;
    }
    for (ObjectId id = header_.top; span > per_block_; span /= vector_fanout) {
      const std::size_t child = child_of(index, span);
      if (read_node(id)[child] == ObjectId::null) {
        write_node(id)[child] = create_part(span / vector_fanout);
      }
      id = read_node(id)[child];
    }
  }

  /// The last element is alone in its block, and perhaps under some nodes above that.
  void remove_last_block() {
    const std::size_t last = header_.size - 1;
    if (last == 0) return destroy_part(accessor_, std::exchange(header_.top, ObjectId::null));
    std::size_t span = per_block_;
    while (last % (span * vector_fanout) == 0) span *= vector_fanout;
    ObjectId& link =
        write_node(find_part(last, span * vector_fanout))[child_of(last, span * vector_fanout)];
    destroy_subtree(std::exchange(link, ObjectId::null), span);
    if (span == last)
      destroy_part(accessor_, std::exchange(header_.top, read_node(header_.top)[0]));
  }

  void destroy_subtree(ObjectId id, std::size_t span) {
    if (id == ObjectId::null) return;
    if (span > per_block_) {
      for (const ObjectId child : read_node(id)) destroy_subtree(child, span / vector_fanout);
    }
    destroy_part(accessor_, id);
  }

  ObjectAccessor& accessor_;
  ContainerRef vector_;
  VectorHeader header_;
  bool by_id_;
  std::size_t stride_;
  std::size_t per_block_;
  ObjectType block_type_ = vector_block_type;
};

}  // namespace

void vector_push(Transaction& tx, ContainerRef vector, Raw value) {
  VectorTree{tx, vector, Intent::store}.push(value);
}

Raw vector_last(const View& view, ContainerRef vector) { return VectorTree{view, vector}.last(); }

void vector_pop(Transaction& tx, ContainerRef vector) { VectorTree{tx, vector}.pop(); }

Raw vector_get(const View& view, ContainerRef vector, std::size_t index) {
  return VectorTree{view, vector}.get(index);
}

void vector_set(Transaction& tx, ContainerRef vector, std::size_t index, Raw value) {
  VectorTree{tx, vector, Intent::store}.set(index, value);
}

std::size_t vector_size(const View& view, ContainerRef vector) {
  return VectorTree{view, vector}.size();
}

void vector_destroy(Transaction& tx, ContainerRef vector) { VectorTree{tx, vector}.destroy(); }

}  // namespace shmtx::detail
