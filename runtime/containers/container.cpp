// Creating and finding containers, and tying their ranges to a view.
#include "runtime/containers/type_check.hpp"
#include "runtime/transaction/names.hpp"

namespace shmtx::detail {

namespace {

ObjectId create_header(ObjectAccessor& accessor, const ContainerType& type,
                       FunctionRef<ObjectId()> create) {
  if (type.agreed == nullptr) return create();
  ObjectId id{};
  accessor.all_or_nothing([&] {
    id = create();
    store_description(accessor, {id, &type}, type.header.describe());
  });
  return id;
}

}  // namespace

ObjectId create_container(Transaction& tx, const ContainerType& type) {
  ObjectAccessor& accessor = Handles::accessor(tx);
  return create_header(accessor, type,
                       [&] { return accessor.create(type.header, type.header.size).id; });
}

ObjectId root_container(Transaction& tx, std::string_view name, const ContainerType& type) {
  const ObjectId found = find_container(tx, name, type);
  if (found != ObjectId::null) return found;
  ObjectAccessor& accessor = Handles::accessor(tx);
  return create_header(accessor, type,
                       [&] { return create_named(accessor, name, type.header).id; });
}

ObjectId find_container(const View& view, std::string_view name, const ContainerType& type) {
  ObjectAccessor& accessor = Handles::accessor(view);
  const ObjectId id = find_named(accessor, name, type.header);
  if (id != ObjectId::null && type.agreed != nullptr) {
    check_description(accessor, {id, &type}, Intent::read, name);
  }
  return id;
}

Tether tether_to(const View& view) { return Handles::tether(view); }

void fail_cut_tether() {
  fail(
      Errc::misuse,
      "a container's range was used after the body or transaction that made it had ended; copy its "
      "entries into a container of yours");
}

}  // namespace shmtx::detail
