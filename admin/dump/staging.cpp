#include "admin/dump/staging.hpp"

#include <fcntl.h>
#include <sys/file.h>

#include <shmtx/map.hpp>
#include <shmtx/queue.hpp>
#include <shmtx/vector.hpp>

#include "admin/dump/contents.hpp"
#include "admin/dump/json_text.hpp"
#include "runtime/containers/elements.hpp"
#include "runtime/containers/type_check.hpp"
#include "runtime/disk/region_files.hpp"
#include "runtime/region/open.hpp"
#include "runtime/transaction/names.hpp"

namespace shmtx::detail::dump {
namespace {

constexpr std::size_t most_batch_bytes = 4 << 20;
/// Roughly what a transaction spends on an object, beside its bytes.
constexpr std::size_t object_overhead_bytes = 128;

using StagedList = Vector<std::uint64_t>;

StagedList staged_list(const View& view) {
  return std::bit_cast<StagedList>(read_system_root(view, staging_root));
}

void forget_staged(Transaction& tx) {
  if (const StagedList list = staged_list(tx)) {
    list.destroy(tx);
    write_system_root(tx, staging_root) = ObjectId::null;
  }
}

/// Destroys an object with its entries. `is_bound` says whether a name leads to it.
void discard(Transaction& tx, Contents& contents, ObjectId id, bool is_bound) {
  ObjectAccessor& accessor = contents.accessor();
  const Shape& shape = contents.shape_of(id);
  const ObjectType& type = shape.stored.header;
  const Object<const std::byte> object = accessor.read(id, type);
  for (const ObjectId part : contents.raw_parts(id)) destroy_part(accessor, part);
  if (has_description_link(object.type)) {
    const ObjectId description = description_link(object).description;
    if (description != ObjectId::null) destroy_part(accessor, description);
  }
  if (shape.is_container()) {
    // The container's own call would unbind a name, so it is given a header that has none.
    const auto [twin, bytes] = accessor.create(type, type.size);
    std::memcpy(bytes, object.bytes, type.size);
    const auto destroy = shape.has_keys()                 ? map_destroy
                         : shape.type.sort == Sort::queue ? queue_destroy
                                                          : vector_destroy;
    destroy(tx, {twin, &shape.stored});
  }
  is_bound ? accessor.destroy(id, type) : destroy_part(accessor, id);
}

}  // namespace

Staging::~Staging() {
  try {
    batch_.reset();
    if (turn_ && !new_region_) discard_staged();
  } catch (const std::exception&) {
    // The next load frees them.
  }
}

void Staging::open() {
  if (region_) return;
  if (!new_region_ && NewRegion::fits(path_)) new_region_.emplace(path_);
  const std::filesystem::path path = new_region_ ? new_region_->path() : path_;
  region_ = open_region(path, {}, {.visit = true});
  if (const std::string dropped = region_->stats().dropped_tail; !dropped.empty()) {
    options_.warn("dropped by recovery: " + dropped);
  }
  if (!new_region_) NewRegion::remove_abandoned(path_);
  Descriptor turn = Descriptor::open(path / lock_name, O_RDONLY);
  while (::flock(turn.get(), LOCK_EX) != 0) {
    if (errno != EINTR) fail_system(errno, "lock", turn.path());
  }
  turn_ = std::move(turn);
  discard_staged();
}

void Staging::discard_staged() const {
  constexpr int objects_at_once = 1000;
  const auto discard_some = [](Transaction& tx) {
    const StagedList list = staged_list(tx);
    Contents contents{tx};
    for (int i = 0; i < objects_at_once; ++i) {
      if (!list || list.size(tx) == 0) {
        forget_staged(tx);
        return false;
      }
      const ObjectId id{list.pop_back(tx)};
      if (contents.accessor().try_read(id).bytes != nullptr) discard(tx, contents, id, false);
    }
    return true;
  };
  while (region_->atomically(discard_some)) continue;
}

Transaction& Staging::batch(std::size_t bytes) {
  if (batch_bytes_ >= most_batch_bytes) {
    batch_->commit();
    batch_.reset();
    batch_bytes_ = 0;
  }
  if (!batch_) {
    open();
    batch_ = region_->begin({.durability = Durability::deferred, .isolation = Isolation::snapshot});
  }
  batch_bytes_ += bytes + object_overhead_bytes;
  return *batch_;
}

void Staging::refuse_taken(const std::string& name) const {
  refuse("{} already has the name {}; give --replace to overwrite it, or another --name",
         quote_path(path_), quote(name));
}

ObjectId Staging::create(const std::optional<std::string>& name, const Shape& shape, Raw bytes) {
  Transaction& tx = batch(bytes.size());
  ObjectAccessor& accessor = Handles::accessor(tx);
  if (name && !options_.replace && find_name(accessor, *name) != ObjectId::null)
    refuse_taken(*name);
  const ObjectType& type = shape.stored.header;
  const auto [id, place] = accessor.create(type, type.size, name.has_value());
  bytes.copy(reinterpret_cast<char*>(place), type.size);
  if (name) {
    store(place + type.size, hash_of_name(*name));
    bindings_.push_back({*name, id, shape.description_for_name()});
  }
  if (shape.links_to_description()) store_description(accessor, {id, &shape.stored}, shape.type);
  if (!staged_list(tx))
    write_system_root(tx, staging_root) = std::bit_cast<ObjectId>(StagedList::create(tx));
  staged_list(tx).push_back(tx, raw(id));
  return id;
}

ObjectId Staging::add_container(const std::string& name, const Shape& shape) {
  return create(name, shape, {});
}

bool Staging::add_entry(ObjectId container, const Shape& shape, Raw key, Raw value) {
  Transaction& tx = batch(key.size() + value.size());
  if (shape.has_keys()) return map_insert(tx, {container, &shape.stored}, key, value);
  (shape.type.sort == Sort::queue ? queue_push : vector_push)(tx, {container, &shape.stored},
                                                              value);
  return true;
}

void Staging::add_objects(std::uint32_t table_top, ObjectSource next) {
  NewRegion::fits(path_) ? keep_ids(table_top, next) : renumber(next);
}

void Staging::keep_ids(std::uint32_t table_top, ObjectSource next) {
  std::vector<std::pair<ObjectId, Shape>> described;
  new_region_.emplace(path_).create_with(table_top, [&] {
    const DumpedObject* object = next();
    if (object == nullptr) return object;
    if (object->name)
      bindings_.push_back({*object->name, object->id, object->shape.description_for_name()});
    if (object->shape.links_to_description()) described.emplace_back(object->id, object->shape);
    return object;
  });
  for (const auto& [id, shape] : described) {
    store_description(Handles::accessor(batch(page_bytes)), {id, &shape.stored}, shape.type);
  }
}

// An object may link to a later one, so links are put right once all have their new ids.
void Staging::renumber(ObjectSource next) {
  std::vector<std::pair<ObjectId, bool>> linking;
  while (const DumpedObject* object = next()) {
    if (object->shape.is_raw_container() && object->bytes.find_first_not_of('\0') != Raw::npos) {
      refuse("a container of unknown type can only be loaded into a new directory");
    }
    new_ids_[object->id] = create(object->name, object->shape, object->bytes);
    const Sort sort = object->shape.type.sort;
    if (sort == Sort::plain || sort == Sort::ref)
      linking.emplace_back(object->id, sort == Sort::ref);
  }
  for (const auto& [old_id, is_ref] : linking) {
    const ObjectId id = new_ids_.at(old_id);
    ObjectAccessor& accessor = Handles::accessor(batch(0));
    const auto [bytes, tag] = accessor.try_read(id);
    if (is_ref) {
      store(accessor.write(id, type_in_tag(tag)).bytes, translate(load<ObjectId>(bytes)));
    } else {
      inspect({reinterpret_cast<const char*>(bytes), tag.size()});
    }
  }
}

ObjectId Staging::translate(ObjectId id) {
  const auto found = new_ids_.find(id);
  return found != new_ids_.end() ? found->second : id;
}

void Staging::inspect(Raw bytes) {
  if (new_ids_.empty()) return;
  for_each_possible_id(bytes, [&](ObjectId id) {
    if (!new_ids_.contains(id)) return;
    refuse(
        "a plain struct seems to hold a Ref to the object {}, and only a new region can give "
        "that the same id; load into a new or empty directory",
        id_to_text(id));
  });
}

void Staging::publish() {
  batch(0).commit();
  batch_.reset();
  region_->atomically([&](Transaction& tx) {
    Contents contents{tx};
    for (const auto& [name, id, description] : bindings_) {
      if (const ObjectId old = find_name(contents.accessor(), name); old != ObjectId::null) {
        if (!options_.replace) refuse_taken(name);
        discard(tx, contents, old, true);
      }
      bind_name(contents.accessor(), name, id, description);
    }
    forget_staged(tx);
  });
  region_->flush();
  turn_ = {};
  region_.reset();
  if (new_region_) new_region_->publish();
}

}  // namespace shmtx::detail::dump
