#include <shmtx/queue.hpp>

#include "runtime/containers/elements.hpp"
#include "runtime/transaction/queue_layout.hpp"

namespace shmtx::detail {
namespace {

QueueHeader read_queue_header(ObjectAccessor& accessor, ContainerRef queue) {
  return accessor.read_as<QueueHeader>(queue.id, queue.type->header);
}

ObjectId create_queue_link(ObjectAccessor& accessor) {
  return accessor.create(queue_link_type, sizeof(QueueLink)).id;
}

QueueHeader start_queue(ObjectAccessor& accessor, ContainerRef queue) {
  const ObjectId link = create_queue_link(accessor);
  const auto create_end = [&] {
    const auto [id, bytes] = accessor.create(queue_end_type, sizeof(QueueEnd));
    store(bytes, QueueEnd{link, 0});
    return id;
  };
  const QueueHeader header{create_end(), create_end()};
  return accessor.write_as<QueueHeader>(queue.id, queue.type->header) = header;
}

std::nullopt_t found_empty(ObjectAccessor& accessor, ContainerRef queue) {
  accessor.session().note_empty_queue(queue.id);
  return std::nullopt;
}

}  // namespace

void queue_push(Transaction& tx, ContainerRef queue, Raw value) {
  ObjectAccessor& accessor = Handles::accessor(tx);
  accessor.all_or_nothing([&] {
    QueueHeader header = read_queue_header(accessor, queue);
    if (header.back == ObjectId::null) header = start_queue(accessor, queue);
    auto& back = accessor.write_as<QueueEnd>(header.back, queue_end_type);
    const QueueLink filled{create_element(accessor, queue.type->element, value),
                           create_queue_link(accessor)};
    accessor.write_as<QueueLink>(back.link, queue_link_type) = filled;
    back = {filled.next, back.passed + 1};
  });
}

std::optional<Raw> queue_pop(Transaction& tx, ContainerRef queue) {
  ObjectAccessor& accessor = Handles::accessor(tx);
  const ObjectId front_id = read_queue_header(accessor, queue).front;
  if (front_id == ObjectId::null) return found_empty(accessor, queue);
  // Under locks, two consumers that both read it first would deadlock.
  accessor.open_for_writing(front_id);
  const QueueEnd front = accessor.read_as<QueueEnd>(front_id, queue_end_type);
  const QueueLink link = accessor.read_as<QueueLink>(front.link, queue_link_type);
  if (link.value == ObjectId::null) return found_empty(accessor, queue);

  const Raw value = read_element(accessor, queue, link.value);
  accessor.all_or_nothing([&] {
    accessor.write_as<QueueEnd>(front_id, queue_end_type) = {link.next, front.passed + 1};
    destroy_part(accessor, front.link);
    destroy_part(accessor, link.value);
  });
  return value;
}

std::size_t queue_size(const View& view, ContainerRef queue) {
  ObjectAccessor& accessor = Handles::accessor(view);
  const QueueHeader header = read_queue_header(accessor, queue);
  if (header.front == ObjectId::null) return 0;
  const std::uint64_t popped = accessor.read_as<QueueEnd>(header.front, queue_end_type).passed;
  return accessor.read_as<QueueEnd>(header.back, queue_end_type).passed - popped;
}

void queue_destroy(Transaction& tx, ContainerRef queue) {
  ObjectAccessor& accessor = Handles::accessor(tx);
  const QueueHeader header = read_queue_header(accessor, queue);
  accessor.all_or_nothing([&] {
    accessor.destroy(queue.id, queue.type->header);
    if (header.front == ObjectId::null) return;
    for (ObjectId id = accessor.read_as<QueueEnd>(header.front, queue_end_type).link;
         id != ObjectId::null;) {
      const QueueLink link = accessor.read_as<QueueLink>(id, queue_link_type);
      if (link.value != ObjectId::null) destroy_part(accessor, link.value);
      destroy_part(accessor, std::exchange(id, link.next));
    }
    destroy_part(accessor, header.front);
    destroy_part(accessor, header.back);
  });
}

}  // namespace shmtx::detail
