#include <shmtx/queue.hpp>

#include "runtime/containers/elements.hpp"
#include "runtime/transaction/queue_layout.hpp"

namespace shmtx::detail {
namespace {

QueueHeader read_queue_header(Frame& frame, ContainerRef queue) {
  return frame.read_as<QueueHeader>(queue.id, queue.type->header);
}

ObjectId create_queue_link(Frame& frame) {
  return frame.create(queue_link_type, sizeof(QueueLink)).id;
}

QueueHeader start_queue(Frame& frame, ContainerRef queue) {
  const ObjectId link = create_queue_link(frame);
  const auto create_end = [&] {
    const auto [id, bytes] = frame.create(queue_end_type, sizeof(QueueEnd));
    store(bytes, QueueEnd{link, 0});
    return id;
  };
  const QueueHeader header{create_end(), create_end()};
  return frame.write_as<QueueHeader>(queue.id, queue.type->header) = header;
}

std::nullopt_t found_empty(Frame& frame, ContainerRef queue) {
  frame.session().note_empty_queue(queue.id);
  return std::nullopt;
}

}  // namespace

void queue_push(Transaction& tx, ContainerRef queue, Raw value) {
  Frame& frame = Handles::frame(tx);
  frame.all_or_nothing([&] {
    QueueHeader header = read_queue_header(frame, queue);
    if (header.back == ObjectId::null) header = start_queue(frame, queue);
    auto& back = frame.write_as<QueueEnd>(header.back, queue_end_type);
    const QueueLink filled{create_element(frame, queue.type->element, value),
                           create_queue_link(frame)};
    frame.write_as<QueueLink>(back.link, queue_link_type) = filled;
    back = {filled.next, back.passed + 1};
  });
}

std::optional<Raw> queue_pop(Transaction& tx, ContainerRef queue) {
  Frame& frame = Handles::frame(tx);
  const ObjectId front_id = read_queue_header(frame, queue).front;
  if (front_id == ObjectId::null) return found_empty(frame, queue);
  // Under locks, two consumers that both read it first would deadlock.
  frame.open_for_writing(front_id);
  const QueueEnd front = frame.read_as<QueueEnd>(front_id, queue_end_type);
  const QueueLink link = frame.read_as<QueueLink>(front.link, queue_link_type);
  if (link.value == ObjectId::null) return found_empty(frame, queue);

  const Raw value = read_element(frame, queue, link.value);
  frame.all_or_nothing([&] {
    frame.write_as<QueueEnd>(front_id, queue_end_type) = {link.next, front.passed + 1};
    destroy_part(frame, front.link);
    destroy_part(frame, link.value);
  });
  return value;
}

std::size_t queue_size(const View& view, ContainerRef queue) {
  Frame& frame = Handles::frame(view);
  const QueueHeader header = read_queue_header(frame, queue);
  if (header.front == ObjectId::null) return 0;
  const std::uint64_t popped = frame.read_as<QueueEnd>(header.front, queue_end_type).passed;
  return frame.read_as<QueueEnd>(header.back, queue_end_type).passed - popped;
}

void queue_destroy(Transaction& tx, ContainerRef queue) {
  Frame& frame = Handles::frame(tx);
  const QueueHeader header = read_queue_header(frame, queue);
  frame.all_or_nothing([&] {
    frame.destroy(queue.id, queue.type->header);
    if (header.front == ObjectId::null) return;
    for (ObjectId id = frame.read_as<QueueEnd>(header.front, queue_end_type).link;
         id != ObjectId::null;) {
      const QueueLink link = frame.read_as<QueueLink>(id, queue_link_type);
      if (link.value != ObjectId::null) destroy_part(frame, link.value);
      destroy_part(frame, std::exchange(id, link.next));
    }
    destroy_part(frame, header.front);
    destroy_part(frame, header.back);
  });
}

}  // namespace shmtx::detail
