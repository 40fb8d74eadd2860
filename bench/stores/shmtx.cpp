// One `Map` of strings, with the default options: every transaction is strictly serializable.
// Reads and scans copy no value.
#include <shmtx/shmtx.hpp>

#include "stores/store.hpp"

namespace shmtx::bench {
namespace {

class ShmtxStore final : public InteractiveStore {
  using Strings = Map<std::string, std::string>;
  struct RollBack : std::exception {};

 public:
  explicit ShmtxStore(const StoreOptions& given)
      : region_(Region::open(given.scratch.path(), given.scratch.options())),
        options_{.durability = given.sync ? Durability::sync : Durability::deferred},
        map_(region_.atomically([](Transaction& tx) { return Strings::root(tx, "table"); })) {}

  void transact(Access access, Body body) override try {
    if (access != Access::writes) {
      return region_.read([&](const View& view) {
        view_ = &view;
        body(*this);
      });
    }
    region_.atomically(options_, [&](Transaction& tx) {
      view_ = tx_ = &tx;
      if (!body(*this)) throw RollBack{};
    });
  } catch (const RollBack&) {
    // The body asked for this.
  }

  void settle() override { region_.flush(); }

 private:
  std::optional<std::string_view> get(std::string_view key) override {
    return map_.peek(*view_, key);
  }
  void put(std::string_view key, std::string_view value) override { map_.put(*tx_, key, value); }
  void erase(std::string_view key) override { map_.erase(*tx_, key); }

  void scan(std::string_view from, std::string_view to, Visitor visit) override {
    for (const auto& [key, value] : map_.range(*view_, from, to).peek()) {
      if (!visit(key, value)) break;
    }
  }

  Region region_;
  TransactionOptions options_;
  Strings map_;
  const View* view_ = nullptr;
  Transaction* tx_ = nullptr;
};

}  // namespace

std::shared_ptr<Store> open_shmtx_store(const StoreOptions& options) {
  return std::make_shared<ShmtxStore>(options);
}

}  // namespace shmtx::bench
