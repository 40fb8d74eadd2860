// A value is a string, and a sorted set of the keys gives their order. A transaction is one round
// trip: a plain command where one is enough, and otherwise a script that was loaded ahead.
#include "peers/redis_connection.hpp"
#include "stores/store.hpp"

namespace shmtx::bench {
namespace {

class RedisStore final : public Store {
 public:
  explicit RedisStore(const StoreOptions& options) : redis_(options.scratch, options.sync) {}

  void read(std::string_view key, std::string& value) override {
    value = RedisConnection::text_of(*redis_.call({"GET", key}));
  }

  void read_from(std::string_view key, std::size_t limit, Visitor visit) override {
    const RedisConnection::Reply reply =
        redis_.call({"EVALSHA", scan_, "0", key, std::to_string(limit)});
    const redisReply& keys = *reply->element[0];
    const redisReply& values = *reply->element[1];
    for (std::size_t i = 0; i < keys.elements; ++i) {
      if (!visit(RedisConnection::text_of(*keys.element[i]),
                 RedisConnection::text_of(*values.element[i])))
        break;
    }
  }

  void overwrite(std::string_view key, std::string_view value) override {
    redis_.call({"SET", key, value});
  }

  void insert(std::string_view key, std::string_view value) override {
    redis_.call({"EVALSHA", insert_, "1", key, value});
  }

  void count_and_replace(std::string_view key, std::string_view rest, std::string& old) override {
    old = RedisConnection::text_of(*redis_.call({"EVALSHA", count_, "1", key, rest}));
  }

  void load(const Entries& entries) override {
    for (const auto& [key, value] : entries) insert(key, value);
  }

 private:
  RedisConnection redis_;
  std::string scan_ = redis_.load_script(R"(
      local keys = redis.call('ZRANGEBYLEX', 'order', '[' .. ARGV[1], '+', 'LIMIT', '0', ARGV[2])
      return {keys, #keys > 0 and redis.call('MGET', unpack(keys)) or {}})");
  std::string insert_ = redis_.load_script(R"(
      redis.call('SET', KEYS[1], ARGV[1])
      redis.call('ZADD', 'order', '0', KEYS[1]))");
  std::string count_ = redis_.load_script(R"(
      local old = redis.call('GET', KEYS[1])
      redis.call('SET', KEYS[1], struct.pack('I4', struct.unpack('I4', old) + 1) .. ARGV[1])
      return old)");
};

}  // namespace

std::shared_ptr<Store> open_redis_store(const StoreOptions& options) {
  return std::make_shared<RedisStore>(options);
}

}  // namespace shmtx::bench
