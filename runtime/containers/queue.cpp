#include <shmtx/queue.hpp>

#include "runtime/containers/elements.hpp"
#include "runtime/containers/type_check.hpp"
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

}  // namespace

void queue_push(Transaction& tx, ContainerRef queue, Raw value) {
  ObjectAccessor& accessor = enter_container(tx, queue, Intent::store);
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

void queue_pop(Transaction& tx, ContainerRef queue, FunctionRef<void(Raw)> take) {
  ObjectAccessor& accessor = enter_container(tx, queue);
  const ObjectId front_id = read_queue_header(accessor, queue).front;
  if (front_id == ObjectId::null) return accessor.session().note_empty_queue(queue.id);
  // Under locks, two consumers that both read it first would deadlock.
  accessor.open_for_writing(front_id);
  const QueueEnd front = accessor.read_as<QueueEnd>(front_id, queue_end_type);
  const QueueLink link = accessor.read_as<QueueLink>(front.link, queue_link_type);
  if (link.value == ObjectId::null) return accessor.session().note_empty_queue(queue.id);

  take(read_element(accessor, queue, link.value));
  accessor.all_or_nothing([&] {
    accessor.write_as<QueueEnd>(front_id, queue_end_type) = {link.next, front.passed + 1};
    destroy_part(accessor, front.link);
    destroy_part(accessor, link.value);
  });
}

// If the next link has gone, all up to it have been popped, and the front is the next.
void queue_step(QueueCursor& cursor) {
  ObjectAccessor& accessor = enter_container(view_of(cursor.view), cursor.queue);
  ObjectId id = cursor.next_link;
  if (accessor.try_read(id).bytes == nullptr) {
    const ObjectId front = read_queue_header(accessor, cursor.queue).front;
    if (front == ObjectId::null) return;
    id = accessor.read_as<QueueEnd>(front, queue_end_type).link;
  }
  const QueueLink link = accessor.read_as<QueueLink>(id, queue_link_type);
  cursor.value = link.value;
  cursor.next_link = link.next;
}

Raw queue_value(const QueueCursor& cursor) {
  ObjectAccessor& accessor = Handles::accessor(view_of(cursor.view));
  if (const auto value = try_read_element(accessor, cursor.queue, cursor.value)) return *value;
  fail(Errc::misuse,
       "an iterator of a Queue in {} was read at its end, or after its item was popped",
       quote_path(accessor.memory().region()));
}

std::size_t queue_size(const View& view, ContainerRef queue) {
  ObjectAccessor& accessor = enter_container(view, queue);
  const QueueHeader header = read_queue_header(accessor, queue);
  if (header.front == ObjectId::null) return 0;
  const std::uint64_t popped = accessor.read_as<QueueEnd>(header.front, queue_end_type).passed;
  return accessor.read_as<QueueEnd>(header.back, queue_end_type).passed - popped;
}

void queue_destroy(Transaction& tx, ContainerRef queue) {
  ObjectAccessor& accessor = enter_container(tx, queue);
  const QueueHeader header = read_queue_header(accessor, queue);
  accessor.all_or_nothing([&] {
    destroy_header(accessor, queue);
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
