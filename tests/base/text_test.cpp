#include <gtest/gtest.h>

#include "base/text.hpp"

namespace shmtx::detail {
namespace {

TEST(Messages, KeepTextAndEscapeTheRest) {
  EXPECT_EQ(printable("caf\xc3\xa9 \xf0\x9f\x99\x82"), "caf\xc3\xa9 \xf0\x9f\x99\x82");
  EXPECT_EQ(printable("\n\x7f\\"), "\\x0a\\x7f\\x5c");
  EXPECT_EQ(printable("\xc2\x9b\xc0\xaf\xed\xa0\x80\xe2\x82"),
            "\\xc2\\x9b\\xc0\\xaf\\xed\\xa0\\x80\\xe2\\x82");
}

}  // namespace
}  // namespace shmtx::detail
