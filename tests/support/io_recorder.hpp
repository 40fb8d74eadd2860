#pragma once

#include <string>
#include <utility>
#include <vector>

#include "support/intercept.hpp"

namespace shmtx::test {

/// Lists what a region without background threads asks of the disk.
class IoRecorder {
 public:
  struct Call {
    std::string what;  ///< Such as "forced write shmtx.log0".
    std::vector<std::uint64_t> pages;
  };

  detail::Environment environment(detail::Tuning tuning = {}) {
    const auto record = [this](const IoCall& call, const auto& proceed) {
      if (call.kind == IoCall::Kind::force) calls_.push_back({"force " + call.file, {}});
      if (call.kind != IoCall::Kind::write) return proceed(call);
      const std::size_t done = proceed(call);
      const std::string what = (call.forced ? "forced write " : "write ") + call.file;
      if (call.forced || calls_.empty() || calls_.back().what != what) calls_.push_back({what, {}});
      std::size_t left = done;
      for (const auto& [offset, bytes] : call.writes) {
        for (std::size_t at = 0; at < std::min(bytes.size(), left); at += detail::page_bytes) {
          calls_.back().pages.push_back((offset + at) / detail::page_bytes);
        }
        left -= std::min(bytes.size(), left);
      }
      return done;
    };
    return intercepted(record, {.tuning = tuning, .background_threads = false});
  }

  /// Those made while `work` runs. Cached writes that follow each other count as one.
  std::vector<Call> during(const std::function<void()>& work) {
    calls_.clear();
    work();
    return std::exchange(calls_, {});
  }

  static std::vector<std::string> order_of(const std::vector<Call>& calls) {
    std::vector<std::string> order;
    order.reserve(calls.size());
    for (const Call& call : calls) order.push_back(call.what);
    return order;
  }

 private:
  std::vector<Call> calls_;
};

}  // namespace shmtx::test
