// A region that is made by a load. It is built in a hidden folder of its directory, and its files
// are moved up when it is whole. The directory itself stays, since it may be a mount point or have
// an owner of its own.
#pragma once

#include "admin/dump/load.hpp"
#include "base/descriptor.hpp"

namespace shmtx::detail::dump {

class NewRegion {
 public:
  /// Whether there is nothing at `place`, or a directory that may become a region.
  static bool fits(const std::filesystem::path& place);
  /// Removes the hidden folder of a load that was killed.
  static void remove_abandoned(const std::filesystem::path& place);

  explicit NewRegion(std::filesystem::path place);
  NewRegion(const NewRegion&) = delete;
  NewRegion& operator=(const NewRegion&) = delete;
  /// Unless it was published, this leaves the place as it was.
  ~NewRegion();

  /// Where it is meanwhile.
  std::filesystem::path path() const;

  /// Makes the region's files, with these objects under their own ids. Names are not yet bound.
  void create_with(std::uint32_t table_top, ObjectSource next) const;

  /// The region must be closed.
  void publish() const;

 private:
  std::filesystem::path place_;
  bool made_place_;
  /// A `flock` on the hidden folder, which tells a running load from a killed one.
  Descriptor hold_;
};

}  // namespace shmtx::detail::dump
