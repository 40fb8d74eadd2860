// Where a load puts its data until all of it has been read.
//
// It commits in batches, to objects that no name leads to yet, and one last transaction binds the
// names. Meanwhile a system root lists those objects, so that the next load can free what a killed
// one has left. Loads into one region take turns, by a `flock` on its lock file.
#pragma once

#include <shmtx/region.hpp>
#include <unordered_map>

#include "admin/dump/new_region.hpp"

namespace shmtx::detail::dump {

class Staging : public Target {
 public:
  Staging(std::filesystem::path path, const LoadOptions& options)
      : path_(std::move(path)), options_(options) {}
  Staging(const Staging&) = delete;
  Staging& operator=(const Staging&) = delete;
  /// Frees all that has not been published.
  ~Staging() override;

  /// In a new region the objects keep their ids. In another they get new ones.
  void add_objects(std::uint32_t table_top, ObjectSource next) override;
  ObjectId add_container(const std::string& name, const Shape& shape) override;
  bool add_entry(ObjectId container, const Shape& shape, Raw key, Raw value) override;

  ObjectId translate(ObjectId id) override;
  /// Refuses bytes that seem to hold a `Ref` which would have to change.
  void inspect(Raw bytes) override;

  void publish();

 private:
  struct Binding {
    std::string name;
    ObjectId id;
    std::string description;
  };

  void open();
  /// The open batch, which is about to get that many bytes. A full one is committed first.
  Transaction& batch(std::size_t bytes);
  ObjectId create(const std::optional<std::string>& name, const Shape& shape, Raw bytes);
  void keep_ids(std::uint32_t table_top, ObjectSource next);
  void renumber(ObjectSource next);
  void discard_staged() const;
  [[noreturn]] void refuse_taken(const std::string& name) const;

  std::filesystem::path path_;
  const LoadOptions& options_;
  std::optional<NewRegion> new_region_;
  Descriptor turn_;
  std::optional<Region> region_;
  std::optional<Transaction> batch_;
  std::size_t batch_bytes_ = 0;
  std::vector<Binding> bindings_;
  std::unordered_map<ObjectId, ObjectId> new_ids_;
};

}  // namespace shmtx::detail::dump
