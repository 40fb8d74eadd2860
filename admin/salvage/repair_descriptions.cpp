// A container that has lost its description keeps its records, since each says what fields it has.
// The next program that stores one gives it a description again.
#include "admin/salvage/repair.hpp"
#include "runtime/transaction/stored_type.hpp"

namespace shmtx::detail {

void repair_descriptions(Survivors& objects) {
  for (Survivor* header : objects.select([](TypeTag type) { return has_description_link(type); })) {
    const DescriptionLink link = description_link({header->bytes, header->type});
    const Survivor* description = objects.find(link.description, description_type);
    const bool is_whole = description != nullptr && description->is_whole();
    // Past a damaged part of the header, the fingerprint may be zeros.
    if (objects.claim(link.description) && is_whole && link.fingerprint != 0) continue;
    objects.drop(is_whole ? link.description : ObjectId::null);
    if (!header->is_whole() || (link.description == ObjectId::null && !header->changed)) continue;
    store(objects.rewrite(*header) + header->type.size() - sizeof(DescriptionLink),
          DescriptionLink{});
    objects.losses.push_back({Loss::Kind::description,
                              "the description of its type; until a program stores an element, no "
                              "program's type is checked against it",
                              header->id});
  }
}

}  // namespace shmtx::detail
