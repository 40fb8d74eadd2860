#pragma once

#include <gtest/gtest.h>
#include <rapidcheck.h>

#include <cstdlib>

namespace shmtx::test {

/// Checks a property with a fixed seed, which RapidCheck prints. `RC_PARAMS` in the environment,
/// such as "seed=7 max_success=10000", takes its place.
template <class Property>
void check_property(int cases, Property property) {
  ::setenv("RC_PARAMS", ("seed=20261220 max_success=" + std::to_string(cases)).c_str(), 0);
  EXPECT_TRUE(rc::check(property));
}

/// Shrinks towards `least`, and covers the whole range whatever the size of the case.
template <class T>
rc::Gen<T> between(T least, T bound) {
  return rc::gen::resize(rc::kNominalSize, rc::gen::inRange(least, bound));
}

}  // namespace shmtx::test
