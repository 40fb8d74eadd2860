#include "stores/store.hpp"

namespace shmtx::bench {

void InteractiveStore::read(std::string_view key, std::string& value) {
  transact(Access::committed_reads, [&](Operations& tx) {
    value = tx.get(key).value();
    return true;
  });
}

void InteractiveStore::read_from(std::string_view key, std::size_t limit, Visitor visit) {
  auto counted = [&](std::string_view found, std::string_view value) {
    return visit(found, value) && --limit != 0;
  };
  transact(Access::committed_reads, [&](Operations& tx) {
    tx.scan(key, beyond_every_key, counted);
    return true;
  });
}

void InteractiveStore::overwrite(std::string_view key, std::string_view value) {
  transact(Access::writes, [&](Operations& tx) {
    tx.put(key, value);
    return true;
  });
}

void InteractiveStore::count_and_replace(std::string_view key, std::string_view rest,
                                         std::string& old) {
  transact(Access::writes, [&](Operations& tx) {
    old = tx.get_for_update(key).value();
    const std::uint32_t count = from_bytes<std::uint32_t>({old.data(), sizeof count}) + 1;
    tx.put(key, replacement_.assign(bytes_of(count)).append(rest));
    return true;
  });
}

void InteractiveStore::load(const Entries& entries) {
  transact(Access::writes, [&](Operations& tx) {
    for (const auto& [key, value] : entries) tx.put(key, value);
    return true;
  });
}

}  // namespace shmtx::bench
