#include "runtime/containers/type_check.hpp"

#include <shmtx/detail/element.hpp>

#include "base/checksum.hpp"
#include "base/codec.hpp"
#include "runtime/containers/elements.hpp"
#include "runtime/types/evolution.hpp"

namespace shmtx::detail {

namespace {

/// How a stored description stands to a program's type. In `AgreedDescriptions` it takes the place
/// of the fingerprint's two lowest bits.
enum class Agreement : std::uint64_t { unknown, compatible, covers };
constexpr std::uint64_t agreement_mask = 3;

std::atomic<std::uint64_t>& place_of(const ContainerType& type, std::uint64_t fingerprint) {
  return (*type.agreed)[fingerprint % type.agreed->size()];
}

Agreement recall(const ContainerType& type, DescriptionLink link) {
  const std::uint64_t known = place_of(type, link.fingerprint).load(std::memory_order_relaxed);
  return (known ^ link.fingerprint) <= agreement_mask ? Agreement{known & agreement_mask}
                                                      : Agreement::unknown;
}

[[noreturn]] void fail_evolution(const ObjectAccessor& accessor, ContainerRef container,
                                 std::optional<std::string_view> name, const std::string& problem) {
  fail(Errc::type_mismatch, "{} in {} has another type: {}",
       name ? quote(*name) : fmt::format("a {}", container.type->header.name),
       quote_path(accessor.memory().region()), problem);
}

/// Returns the description that would cover the program's type, unless the stored one does.
std::optional<TypeDescription> compare(ObjectAccessor& accessor, ContainerRef container,
                                       DescriptionLink link, std::optional<std::string_view> name) {
  const TypeDescription asked = container.type->header.describe();
  const std::optional<TypeDescription> stored = read_description(accessor, link);
  if (!stored) return asked;
  TypeDescription joined = *stored;
  if (const auto problem = evolve(joined, asked))
    fail_evolution(accessor, container, name, *problem);
  const Agreement agreement = joined == *stored ? Agreement::covers : Agreement::compatible;
  place_of(*container.type, link.fingerprint) =
      (link.fingerprint & ~agreement_mask) | raw(agreement);
  if (agreement == Agreement::covers) return std::nullopt;
  return joined;
}

}  // namespace

void check_description(ObjectAccessor& accessor, ContainerRef container, Intent intent,
                       std::optional<std::string_view> name) {
  const ContainerType& type = *container.type;
  ObjectAccessor committed = accessor.peek();
  const Object<const std::byte> header = committed.try_read(container.id);
  if (header.bytes != nullptr && header.type.matches(type.header)) {
    const DescriptionLink link = description_link(header);
    try {
      if (recall(type, link) == Agreement::unknown) compare(committed, container, link, name);
    } catch (const Error&) {
      // The description that the transaction itself sees decides.
    }
    if (recall(type, link) == Agreement::covers) return;
  }

  const DescriptionLink link = description_link(accessor.read(container.id, type.header));
  const Agreement known = recall(type, link);
  if (known == Agreement::covers || (known == Agreement::compatible && intent == Intent::read))
    return;
  const std::optional<TypeDescription> joined = compare(accessor, container, link, name);
  if (joined && intent == Intent::store) store_description(accessor, container, *joined);
}

void store_description(ObjectAccessor& accessor, ContainerRef container,
                       const TypeDescription& type) {
  const std::string encoded = encode_description(type);
  accessor.all_or_nothing([&] {
    const auto [header, tag] = accessor.write(container.id, container.type->header);
    const ObjectId old = description_link({header, tag}).description;
    if (old != ObjectId::null) destroy_part(accessor, old);
    store(header + tag.size() - sizeof(DescriptionLink),
          DescriptionLink{create_element(accessor, description_type, encoded),
                          checksum(bytes_of_text(encoded))});
  });
}

void destroy_header(ObjectAccessor& accessor, ContainerRef container) {
  if (container.type->agreed != nullptr) {
    const DescriptionLink link =
        description_link(accessor.read(container.id, container.type->header));
    if (link.description != ObjectId::null) destroy_part(accessor, link.description);
  }
  accessor.destroy(container.id, container.type->header);
}

void fail_to_decode(const View& view, ContainerRef container, Raw record) {
  ObjectAccessor& accessor = Handles::accessor(view);
  const TypeDescription asked = container.type->header.describe();
  const TypeDescription stored = stored_description(accessor, container.id).value_or(asked);
  if (const auto problem = explain_misfit(record, stored, asked)) {
    fail_evolution(accessor, container, std::nullopt, *problem);
  }
  fail_container(accessor, "a record cannot be decoded");
}

}  // namespace shmtx::detail
