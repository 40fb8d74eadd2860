// A Redis server of the benchmark's own, and connections to it.
//
// It listens on a Unix socket only. It keeps an append-only file, takes no snapshots and never
// rewrites that file, so no such work falls in the time that is measured.
#pragma once

#include <hiredis/hiredis.h>

#include <memory>
#include <span>
#include <string_view>

#include "load.hpp"

namespace shmtx::bench {

/// The files go in the scratch directory on disk. The socket goes in the one in shared memory,
/// whose path is always short enough. Dropping the result ends the server.
test::Process start_redis(const test::Scratch& scratch);

class RedisConnection {
 public:
  using Reply = std::unique_ptr<redisReply, void (*)(void*)>;

  /// Sets the server's `appendfsync`: `always` with `sync`, and otherwise `no`.
  RedisConnection(const test::Scratch& scratch, bool sync);

  /// Throws if the reply is an error.
  Reply call(std::initializer_list<std::string_view> words) const;

  /// Gives the name to pass to EVALSHA.
  std::string load_script(std::string_view script) const;

  static std::string_view text_of(const redisReply& reply) { return {reply.str, reply.len}; }

 private:
  std::unique_ptr<redisContext, void (*)(redisContext*)> context_;
};

}  // namespace shmtx::bench
