#include "runtime/transaction/object_accessor.hpp"

#include "runtime/mvcc/staging.hpp"
#include "runtime/transaction/names.hpp"
#include "runtime/transaction/session.hpp"
#include "runtime/transaction/stored_type.hpp"

namespace shmtx::detail {
namespace {

std::string describe_id(ObjectId id) {
  return fmt::format("object {}.{}", raw(index_of(id)), generation_of(id));
}

Access access_to(ObjectId id, Version& version) {
  return {.id = id,
          .origin = &version,
          .type = version.type.bits(),
          .size = static_cast<std::uint32_t>(version.type.stored_size()),
          .alignment = static_cast<std::uint16_t>(version.type.alignment())};
}

}  // namespace

ObjectAccessor::ObjectAccessor(Session& session, Workspace& workspace, Deadline until)
    : deadline(until),
      memory_(&session.engine().memory()),
      snapshot_(session.run().snapshot),
      session_(&session),
      workspace_(&workspace) {}

void ObjectAccessor::check_running() const {
  if (memory_->is_inherited()) memory_->check_usable();
  if (session_ != nullptr) session_->run().failure.check();
  if (retrying) throw Unwind{};
}

Access* ObjectAccessor::open(ObjectId id, bool for_writing) {
  if (Access* known = workspace_->find(id)) {
    if (for_writing && !known->locked_for_writing && session_->run().locks_writes &&
        known->current() != nullptr) {
      known->locked_for_writing =
          session_->concurrency().fetch(id, true, deadline).locked_for_writing;
    }
    return known;
  }
  if (!is_in_table(memory_->header(), index_of(id))) return nullptr;
  const auto [version, locked_for_writing] =
      session_->concurrency().fetch(id, for_writing, deadline);
  Access access{.id = id};
  if (version != nullptr) {
    access = access_to(id, *version);
    access.original = version->bytes();
  }
  access.locked_for_writing = locked_for_writing;
  return &workspace_->add(access);
}

Object<const std::byte> ObjectAccessor::try_read_tracked(ObjectId id) {
  const Access* access = open(id, false);
  if (access == nullptr) return {};
  return {access->current(), TypeTag{access->type}};
}

Access* ObjectAccessor::try_open_for_writing(ObjectId id) {
  memory_->check_writable();
  Access* access = open(id, true);
  return access != nullptr && access->current() != nullptr ? access : nullptr;
}

Access& ObjectAccessor::open_for_writing(ObjectId id) {
  Access* access = try_open_for_writing(id);
  if (access == nullptr) fail_ref(id);
  return *access;
}

Object<std::byte> ObjectAccessor::write(ObjectId id, const ObjectType& type) {
  Access& access = open_for_writing(id);
  check_type(id, TypeTag{access.type}, type);
  return {workspace_->write(access), TypeTag{access.type}};
}

void ObjectAccessor::destroy(ObjectId id, const ObjectType& type) {
  Access& access = open_for_writing(id);
  const TypeTag found{access.type};
  check_type(id, found, type);
  if (!found.is_named()) return workspace_->destroy(access);
  const auto name_hash = load<std::uint64_t>(access.current() + found.size());
  all_or_nothing([&] {
    workspace_->destroy(access);
    unbind_name(*this, name_hash, id);
  });
}

ObjectAccessor::Created ObjectAccessor::create(const ObjectType& type, std::size_t size,
                                               bool named) {
  memory_->check_writable();
  if (size > limits::object_bytes || type.alignment > limits::object_alignment) {
    fail(Errc::limit_exceeded,
         "an object of {} bytes, aligned to {}, is past the limits of {} and {}; split it", size,
         type.alignment, limits::object_bytes, limits::object_alignment);
  }
  const TypeTag tag = named ? TypeTag{type, size}.named() : TypeTag{type, size};
  workspace_->check_room(tag.stored_size());
  Version& version = [&]() -> Version& {
    Latch latch{*memory_, deadline, session_->run().slot.index()};
    return stage_creation(latch, session_->engine().allocator(), *session_->run().slot, tag);
  }();
  const ObjectId id = object_id(version.index, version.generation);
  std::memset(version.bytes(), 0, tag.stored_size());

  // Nobody else can reach it yet, so its first version can be our copy, and it needs no lock.
  Access access = access_to(id, version);
  access.copy = version.bytes();
  access.locked_for_writing = session_->run().locks_writes;
  Access* guessed = workspace_->find(id);
  return {id, workspace_->write(guessed != nullptr ? *guessed = access : workspace_->add(access))};
}

void ObjectAccessor::fail_type_of(ObjectId id, const ObjectType& asked) {
  fail_type(*this, describe_id(id), id, asked);
}

void ObjectAccessor::fail_ref(ObjectId id) const {
  if (id == ObjectId::null) {
    fail(Errc::invalid_ref,
         "a null Ref or container was used in {}; test it first. A container comes from its own "
         "`root` or `create`",
         quote_path(memory_->region()));
  }
  fail(Errc::invalid_ref,
       "{} is not in {}: it was destroyed, never committed, or is another region's",
       describe_id(id), quote_path(memory_->region()));
}

}  // namespace shmtx::detail
