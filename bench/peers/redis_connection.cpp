#include "peers/redis_connection.hpp"

#include <array>
#include <stdexcept>

namespace shmtx::bench {
namespace {

std::filesystem::path redis_socket(const test::Scratch& scratch) {
  return scratch.memory_dir() / "redis.socket";
}

}  // namespace

test::Process start_redis(const test::Scratch& scratch) {
  test::Process server = test::Process::spawn(
      {"redis-server", "--port", "0", "--unixsocket", redis_socket(scratch), "--unixsocketperm",
       "600", "--dir", scratch.path(), "--save", "", "--appendonly", "yes", "--appendfsync", "no",
       "--auto-aof-rewrite-percentage", "0", "--latency-tracking", "no"},
      scratch / "redis.log");
  test::await([&] {
    if (server.try_wait()) {
      throw std::runtime_error("redis-server is not installed, or did not start\n" +
                               test::read_file(scratch / "redis.log"));
    }
    redisContext* const probe = redisConnectUnix(redis_socket(scratch).c_str());
    const bool listening = probe != nullptr && probe->err == 0;
    redisFree(probe);
    return listening;
  });
  return server;
}

RedisConnection::RedisConnection(const test::Scratch& scratch, bool sync)
    : context_(redisConnectUnix(redis_socket(scratch).c_str()), redisFree) {
  require(context_ && context_->err == 0, "Redis takes a connection");
  call({"CONFIG", "SET", "appendfsync", sync ? "always" : "no"});
}

RedisConnection::Reply RedisConnection::call(std::initializer_list<std::string_view> words) const {
  std::array<const char*, 8> starts{};
  std::array<std::size_t, 8> sizes{};
  std::size_t count = 0;
  for (const std::string_view word : words) {
    starts.at(count) = word.data();
    sizes.at(count++) = word.size();
  }
  Reply reply{static_cast<redisReply*>(redisCommandArgv(context_.get(), static_cast<int>(count),
                                                        starts.data(), sizes.data())),
              freeReplyObject};
  if (!reply) throw std::runtime_error(context_->errstr);
  if (reply->type == REDIS_REPLY_ERROR) throw std::runtime_error(reply->str);
  return reply;
}

std::string RedisConnection::load_script(std::string_view script) const {
  return std::string{text_of(*call({"SCRIPT", "LOAD", script}))};
}

}  // namespace shmtx::bench
