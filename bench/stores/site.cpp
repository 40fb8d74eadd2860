#include "stores/site.hpp"

#include <fcntl.h>
#include <unistd.h>

#include "peers/redis_connection.hpp"

namespace shmtx::bench {
namespace {

constexpr std::size_t entries_per_batch = 1000;

/// So that writing back what a load left in the page cache does not slow any turn.
void write_back(const std::filesystem::path& directory) {
  for (const auto& entry : std::filesystem::recursive_directory_iterator{directory}) {
    const int descriptor = ::open(entry.path().c_str(), O_RDONLY | O_CLOEXEC);
    if (descriptor < 0) continue;
    ::fdatasync(descriptor);
    ::close(descriptor);
  }
}

}  // namespace

Site::Site(const Product& product, const Plan& plan, bool large_values,
           const std::function<void(const Add&)>& populate)
    : product_(product),
      large_values_(large_values),
      cache_bytes_(plan.scaled(std::size_t{1} << 30)) {
  if (product.kind == Product::Kind::server) keeper_ = start_redis(scratch_);
  const auto fill = [&] {
    const std::shared_ptr<Store> store = open(false);
    Store::Entries batch;
    populate([&](std::string_view key, std::string_view value) {
      batch.emplace_back(key, value);
      if (batch.size() == entries_per_batch) store->load(std::exchange(batch, {}));
    });
    store->load(batch);
    store->settle();
  };
  require(test::Process{fill}.wait() == 0, "the store loads");
  write_back(scratch_.path());
  if (product.kind != Product::Kind::memory) return;
  const test::Steps opened;
  keeper_.emplace([&] {
    const std::shared_ptr<Store> store = open(true);
    opened.advance();
    ::pause();
  });
  opened.await(1);
}

Figures Site::run(Load load, bool sync, bool read_first,
                  const std::function<Operation(Store&)>& prepare,
                  const std::function<void(Store&)>& verify) const {
  load.threads = product_.kind == Product::Kind::threads;
  std::shared_ptr<Store> own = load.threads ? open(sync) : nullptr;
  const auto read_all = [](Store& store) { for_each_entry(store, [](auto, auto) {}); };
  if (own) read_all(*own);
  Figures figures = run_load(load, [&]() -> Operation {
    const std::shared_ptr<Store> store = open(sync);
    if (read_first && !load.threads && product_.kind != Product::Kind::server) read_all(*store);
    return [store, operation = prepare(*store)](Dice& dice) { operation(dice); };
  });
  if (!own) own = open(sync);
  verify(*own);
  return figures;
}

std::shared_ptr<Store> Site::open(bool sync) const {
  return product_.open({scratch_, sync, large_values_, cache_bytes_});
}

void for_each_entry(Store& store, const Site::Add& visit) {
  std::string next{least_key};
  for (std::size_t seen = entries_per_batch; seen == entries_per_batch;) {
    seen = 0;
    auto each = [&](std::string_view key, std::string_view value) {
      visit(key, value);
      if (++seen == entries_per_batch) next.assign(key).push_back('\0');
      return true;
    };
    store.read_from(std::string{next}, entries_per_batch, each);
  }
}

}  // namespace shmtx::bench
