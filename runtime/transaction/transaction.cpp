#include <shmtx/transaction.hpp>

#include "runtime/transaction/children.hpp"
#include "runtime/transaction/handles.hpp"
#include "runtime/transaction/names.hpp"
#include "runtime/transaction/rerun.hpp"

namespace shmtx {

using detail::Handles;
using detail::ObjectId;
using detail::ObjectType;

const void* View::read_object(ObjectId id, const ObjectType& type) const {
  return Handles::accessor(*this).read(id, type).bytes;
}

ObjectId View::find_object(std::string_view name, const ObjectType& type) const {
  return detail::find_named(Handles::accessor(*this), name, type);
}

std::vector<std::string> View::names(std::string_view prefix) const {
  std::vector<std::string> found;
  detail::for_each_name(Handles::accessor(*this), [&](std::string_view name, ObjectId /*id*/) {
    if (name.starts_with(prefix)) found.emplace_back(name);
  });
  std::ranges::sort(found);
  return found;
}

Transaction::Transaction(Transaction&& other) noexcept { *this = std::move(other); }

Transaction& Transaction::operator=(Transaction&& other) noexcept {
  const bool borrowed = accessor_ != nullptr && !owns_session_;
  if (this == &other || borrowed) return *this;
  if (owns_session_) Handles::release_session(*this);
  if (other.owns_session_) {
    accessor_ = std::exchange(other.accessor_, nullptr);
    std::swap(owns_session_, other.owns_session_);
    tether_ = std::move(other.tether_);
    if (tether_) *tether_ = this;
  }
  return *this;
}

Transaction::~Transaction() {
  if (owns_session_) Handles::release_session(*this);
}

Transaction::NewObject Transaction::root_object(std::string_view name, const ObjectType& type) {
  detail::ObjectAccessor& accessor = Handles::accessor(*this);
  const ObjectId found = detail::find_named(accessor, name, type);
  if (found != ObjectId::null) return {found, nullptr};
  const auto [id, bytes] = detail::create_named(accessor, name, type);
  return {id, bytes};
}

Transaction::NewObject Transaction::create_object(const ObjectType& type) {
  const auto [id, bytes] = Handles::accessor(*this).create(type, type.size);
  return {id, bytes};
}

void* Transaction::write_object(ObjectId id, const ObjectType& type) {
  return Handles::accessor(*this).write(id, type).bytes;
}

void Transaction::destroy_object(ObjectId id, const ObjectType& type) {
  Handles::accessor(*this).destroy(id, type);
}

void Transaction::add_action(std::function<void()> action) {
  if (!action) detail::fail(Errc::misuse, "on_commit was given an empty function");
  Handles::accessor(*this).workspace().add_action(std::move(action));
}

void Transaction::run_nested(Child body) { detail::run_child(Handles::accessor(*this), body); }

void Transaction::run_or_else(Child first, Child second) {
  detail::run_alternatives(Handles::accessor(*this), first, second);
}

void Transaction::run_parallel(std::size_t count,
                               detail::FunctionRef<void(Transaction&, std::size_t)> body) {
  detail::run_parallel_children(Handles::accessor(*this), count, body);
}

void Transaction::set_alarm(std::chrono::steady_clock::time_point time) {
  Handles::accessor(*this).session().run().alarm.add(time);
}

void Transaction::set_alarm(std::chrono::system_clock::time_point time) {
  Handles::accessor(*this).session().run().alarm.add(time);
}

void Transaction::retry() { detail::retry(Handles::accessor(*this)); }

void Transaction::commit() {
  Handles::check_can_end(*this);
  const std::vector<detail::Workspace::Action> actions =
      detail::commit_once(*Handles::release_session(*this));
  detail::run_actions(actions);
}

void Transaction::abort() {
  if (accessor_ == nullptr) return;
  Handles::check_can_end(*this);
  Handles::release_session(*this);
}

}  // namespace shmtx
