#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <type_traits>
#include <utility>

namespace shmtx::detail {

template <class Signature>
class FunctionRef;

/// A callable that is borrowed, so that passing a body to compiled code allocates nothing.
template <class Result, class... Arguments>
class FunctionRef<Result(Arguments...)> {
 public:
  template <class Callable>
    requires(!std::is_same_v<std::remove_cvref_t<Callable>, FunctionRef> &&
             std::is_invocable_r_v<Result, Callable&, Arguments...>)
  FunctionRef(Callable&& callable) noexcept
      : callable_(const_cast<void*>(static_cast<const void*>(std::addressof(callable)))),
        call_([](void* target, Arguments... arguments) -> Result {
          return static_cast<Result>(
              std::invoke(*static_cast<std::remove_reference_t<Callable>*>(target),
                          std::forward<Arguments>(arguments)...));
        }) {}

  Result operator()(Arguments... arguments) const {
    return call_(callable_, std::forward<Arguments>(arguments)...);
  }

 private:
  void* callable_;
  Result (*call_)(void*, Arguments...);
};

template <class Result>
inline constexpr bool borrows_a_view = false;

/// Keeps what the last run of a body returned.
template <class Result>
class BodyResult {
  static_assert(!std::is_reference_v<Result>,
                "a body must return a value: references into a region end with the transaction");
  static_assert(
      !borrows_a_view<std::remove_cv_t<Result>>,
      "a container's range ends with the transaction: copy its entries into a container of yours");

 public:
  template <class Body, class Argument>
  void run(Body& body, Argument& argument) {
    value_.emplace(std::invoke(body, argument));
  }
  Result take() { return std::move(*value_); }

 private:
  std::optional<std::remove_cv_t<Result>> value_;
};

template <>
class BodyResult<void> {
 public:
  template <class Body, class Argument>
  void run(Body& body, Argument& argument) {
    std::invoke(body, argument);
  }
  void take() {}
};

/// Gives `runner` a form of `body` that returns nothing, and returns the result of its last run.
template <class Argument, class Body, class Runner>
auto with_result(Body& body, Runner runner) {
  static_assert(std::is_invocable_v<Body&, Argument&>,
                "a body takes one argument: const View& in read, GlobalTransaction& in "
                "Coordinator::atomically, and otherwise Transaction&");
  BodyResult<std::invoke_result_t<Body&, Argument&>> result;
  runner([&](Argument& argument) { result.run(body, argument); });
  return result.take();
}

}  // namespace shmtx::detail
