// An account is a string that starts with its balance, which BITFIELD changes in place. A transfer
// is one script, loaded ahead. A sum is one MGET, which is atomic and quicker than a script.
#include "peers/bank.hpp"
#include "peers/redis_connection.hpp"

namespace shmtx::bench {
namespace {

class RedisBank final : public Bank {
 public:
  explicit RedisBank(const BankOptions& options)
      : redis_(options.scratch, options.sync), transfer_(redis_.load_script(R"(
          redis.call('BITFIELD', KEYS[1], 'INCRBY', 'i64', '0', '-1')
          redis.call('BITFIELD', KEYS[2], 'INCRBY', 'i64', '0', '1'))")) {}

  void load(std::size_t accounts) override {
    const Account account{.balance = swapped(Account{}.balance)};
    for (std::size_t i = 0; i < accounts; ++i) redis_.call({"SET", bytes_of(i), bytes_of(account)});
  }

  void transfer(std::size_t from, std::size_t to) override {
    redis_.call({"EVALSHA", transfer_, "2", bytes_of(from), bytes_of(to)});
  }

  std::int64_t sum(std::size_t first, std::size_t second) override {
    const RedisConnection::Reply reply = redis_.call({"MGET", bytes_of(first), bytes_of(second)});
    std::int64_t total = 0;
    for (const redisReply* value : std::span{reply->element, reply->elements})
      total += swapped(from_bytes<Account>(RedisConnection::text_of(*value)).balance);
    return total;
  }

 private:
  /// BITFIELD's integers are big-endian.
  static std::int64_t swapped(std::int64_t balance) {
    return static_cast<std::int64_t>(big_endian(static_cast<std::size_t>(balance)));
  }

  RedisConnection redis_;
  std::string transfer_;
};

}  // namespace

std::shared_ptr<Bank> open_redis(const BankOptions& options) {
  return std::make_shared<RedisBank>(options);
}

}  // namespace shmtx::bench
