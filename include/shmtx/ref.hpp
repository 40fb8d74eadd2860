#pragma once

#include <compare>
#include <cstddef>
#include <cstdint>
#include <functional>

namespace shmtx {

namespace detail {
/// An index into the object table in the low half, that entry's generation in the high half.
enum class ObjectId : std::uint64_t { null = 0 };
}  // namespace detail

/// Names an object of one region. It means the same in every process and after a restart, so other
/// objects can hold it. Once its target is destroyed, using it throws `invalid_ref`.
template <class T>
class Ref {
 public:
  constexpr Ref() noexcept = default;

  /// Whether this is not the null `Ref`. It does not say whether the target is alive.
  constexpr explicit operator bool() const noexcept { return id_ != detail::ObjectId::null; }

  friend constexpr auto operator<=>(Ref, Ref) noexcept = default;

 private:
  friend class View;
  friend class Transaction;
  friend struct std::hash<Ref>;

  constexpr explicit Ref(detail::ObjectId id) noexcept : id_(id) {}

  detail::ObjectId id_ = detail::ObjectId::null;
};

}  // namespace shmtx

template <class T>
struct std::hash<shmtx::Ref<T>> {
  std::size_t operator()(shmtx::Ref<T> ref) const noexcept {
    return std::hash<shmtx::detail::ObjectId>{}(ref.id_);
  }
};
