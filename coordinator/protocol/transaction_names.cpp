#include "coordinator/protocol/transaction_names.hpp"

#include <array>
#include <charconv>

#include "base/checksum.hpp"
#include "base/codec.hpp"
#include "base/fail.hpp"

namespace shmtx::detail::two_phase {
namespace {

constexpr std::string_view name_prefix = "shmtx1-";

/// The hexadecimal numbers between dashes, zero where there is none. Callers check the text by
/// writing it again.
std::array<std::uint64_t, 4> numbers_in(std::string_view text) {
  std::array<std::uint64_t, 4> numbers{};
  if (text.starts_with(name_prefix)) text.remove_prefix(name_prefix.size());
  for (std::uint64_t& number : numbers) {
    const std::string_view digits = text.substr(0, text.find('-'));
    std::from_chars(digits.data(), digits.data() + digits.size(), number, 16);
    text.remove_prefix(std::min(text.size(), digits.size() + 1));
  }
  return numbers;
}

}  // namespace

std::string to_text(TransactionId id) {
  return fmt::format("{:016x}-{:x}", raw(id.log), id.sequence);
}

std::optional<TransactionId> parse_transaction_id(std::string_view text) {
  const auto numbers = numbers_in(text);
  const TransactionId id{LogIdentity{numbers[0]}, numbers[1]};
  return to_text(id) == text ? std::optional{id} : std::nullopt;
}

std::string to_text(const GlobalToken& token) {
  const std::string body = fmt::format("{}{}-{:x}", name_prefix, to_text(token.id), token.age);
  return fmt::format("{}-{:08x}", body, checksum(bytes_of_text(body)) >> 32);
}

std::optional<GlobalToken> parse_token(std::string_view text) {
  const auto numbers = numbers_in(text);
  const GlobalToken token{{LogIdentity{numbers[0]}, numbers[1]}, numbers[2]};
  return to_text(token) == text ? std::optional{token} : std::nullopt;
}

std::string branch_name(const ResourceBranch& branch, std::string_view resource) {
  return fmt::format("{}{:016x}-{:016x}-{:016x}-{:016x}", name_prefix, raw(branch.id.log),
                     branch.id.sequence, checksum(bytes_of_text(resource)), raw(branch.branch));
}

std::optional<ResourceBranch> parse_branch_name(std::string_view text, std::string_view resource) {
  const auto numbers = numbers_in(text);
  const ResourceBranch branch{{LogIdentity{numbers[0]}, numbers[1]}, BranchId{numbers[3]}};
  return branch_name(branch, resource) == text ? std::optional{branch} : std::nullopt;
}

std::string describe(const Site& site) {
  return (site.kind == SiteKind::region ? "region " : "resource ") + quote(site.name);
}

Cause make_cause(Errc code, std::string_view text) {
  return {code, std::string{text.substr(0, DecoderLimits{}.text_bytes)}};
}

}  // namespace shmtx::detail::two_phase
