#include "admin/salvage/loss.hpp"

#include "base/fail.hpp"

namespace shmtx::detail {
namespace {

std::string describe_bound(const Loss::Bound& bound) {
  if (const auto* text = std::get_if<std::string>(&bound)) return quote(*text);
  if (const auto* number = std::get_if<std::int64_t>(&bound)) return std::to_string(*number);
  return std::to_string(std::get<std::uint64_t>(bound));
}

}  // namespace

std::string_view kind_name(Loss::Kind kind) {
  constexpr std::array<std::string_view, 12> names{"object", "objects",  "name",     "keys",
                                                   "items",  "elements", "contents", "unattributed",
                                                   "branch", "outcomes", "key_type", "description"};
  return names.at(static_cast<std::size_t>(kind));
}

std::string describe_loss(const Loss& loss) {
  if (loss.name) return fmt::format("{}: {}", quote(*loss.name), loss.what);
  if (loss.object == ObjectId::null) return loss.what;
  return fmt::format("object {}.{}: {}", raw(index_of(loss.object)), generation_of(loss.object),
                     loss.what);
}

std::string describe_range(const Loss::Bound& from, const Loss::Bound& to) {
  const bool open_below = std::holds_alternative<std::monostate>(from);
  const bool open_above = std::holds_alternative<std::monostate>(to);
  if (open_below && open_above) return "anywhere";
  if (open_below) return fmt::format("up to {}", describe_bound(to));
  if (open_above) return fmt::format("from {} on", describe_bound(from));
  if (from == to) return fmt::format("at {}", describe_bound(from));
  return fmt::format("from {} to {}", describe_bound(from), describe_bound(to));
}

std::string counted(std::uint64_t count, std::string_view noun) {
  return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

}  // namespace shmtx::detail
