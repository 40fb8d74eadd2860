#pragma once

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <optional>
#include <ostream>
#include <string>

#include <shmtx/error.hpp>

namespace shmtx {

inline void PrintTo(Errc code, std::ostream* out) { *out << to_string(code); }

namespace test {

/// The `Error` that `call` throws, if any.
template <class Call>
std::optional<Error> error_of(Call call) {
  try {
    call();
  } catch (const Error& error) {
    return error;
  }
  return std::nullopt;
}

/// Whether `call` throws `code` with `words` in its text.
template <class Call>
testing::AssertionResult fails_with(Errc code, const std::string& words, Call call) {
  const std::optional<Error> error = error_of(call);
  if (!error) return testing::AssertionFailure() << "nothing was thrown";
  if (error->code() == code && std::string{error->what()}.find(words) != std::string::npos) {
    return testing::AssertionSuccess();
  }
  return testing::AssertionFailure() << to_string(error->code()) << ": " << error->what();
}

}  // namespace test
}  // namespace shmtx

/// EXPECT_ERROR(no_space, "words of the message", statement)
#define EXPECT_ERROR(code, words, ...) \
  EXPECT_TRUE(::shmtx::test::fails_with(::shmtx::Errc::code, words, [&] { __VA_ARGS__; }))
