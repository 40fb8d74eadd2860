// Who may use a file, so that another file can be opened to the same people.
#pragma once

#include <sys/types.h>

#include <filesystem>
#include <map>

#include "base/descriptor.hpp"

namespace shmtx::detail {

/// A file's owner, group, mode and POSIX ACL, as one list. Rights are the bits of one octal digit.
class AccessList {
 public:
  /// Nothing if there is no such file.
  static std::optional<AccessList> of(const std::filesystem::path& path);

  /// Leaves only those who may both read and write.
  void keep_writers();

  /// For a file in another directory, which the permissions on the path to `directory` do not
  /// protect. The rights of "others" are narrowed to the users and groups that may search the
  /// nearest directory on that path which is closed to others. `directory` must be absolute.
  void limit_to_those_who_reach(const std::filesystem::path& directory);

  /// Gives a file that the caller has made these rights. Where it may not have that owner or group,
  /// it gets an ACL that names them. Without ACLs they are left out: nobody gains a right.
  void apply_to(const Descriptor& file) const;

 private:
  uid_t owner_ = 0;
  gid_t group_ = 0;
  std::map<uid_t, unsigned> users_;   ///< The owner included.
  std::map<gid_t, unsigned> groups_;  ///< The file's own included.
  unsigned others_ = 0;
};

}  // namespace shmtx::detail
