#include "storage/access_list.hpp"

#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <ranges>
#include <vector>

#include "base/fail.hpp"

namespace shmtx::detail {
namespace {

constexpr unsigned read_and_write = ACL_READ | ACL_WRITE;

// The kernel's form of an ACL is a version and then fixed entries, sorted by tag and id. That is
// little enough not to make every program that links shmtx depend on libacl.
constexpr const char* acl_attribute = "system.posix_acl_access";
using AclEntries = std::vector<posix_acl_xattr_entry>;

/// Empty if the file has none.
AclEntries read_acl(const std::filesystem::path& path) {
  const ssize_t size = ::getxattr(path.c_str(), acl_attribute, nullptr, 0);
  if (size <= 0) return {};
  std::string stored(static_cast<std::size_t>(size), '\0');
  if (::getxattr(path.c_str(), acl_attribute, stored.data(), stored.size()) != size) return {};
  AclEntries entries(stored.size() / sizeof(posix_acl_xattr_entry));
  stored.copy(reinterpret_cast<char*>(entries.data()),
              entries.size() * sizeof(posix_acl_xattr_entry), sizeof(posix_acl_xattr_header));
  return entries;
}

/// Does nothing where the file system has no ACLs.
void write_acl(const Descriptor& file, const AclEntries& entries) {
  std::string stored;
  const auto append = [&](const auto& part) {
    stored.append(reinterpret_cast<const char*>(&part), sizeof part);
  };
  append(posix_acl_xattr_header{POSIX_ACL_XATTR_VERSION});
  std::ranges::for_each(entries, append);
  ::fsetxattr(file.get(), acl_attribute, stored.data(), stored.size(), 0);
}

}  // namespace

std::optional<AccessList> AccessList::of(const std::filesystem::path& path) {
  struct stat status{};
  if (::stat(path.c_str(), &status) != 0) return std::nullopt;
  AccessList list;
  list.owner_ = status.st_uid;
  list.group_ = status.st_gid;
  list.others_ = status.st_mode & 7;
  // With an ACL, the group's digit of the mode limits all but the owner and the others.
  const unsigned mask = status.st_mode >> 3 & 7;
  const AclEntries acl = read_acl(path);
  if (acl.empty()) list.groups_[list.group_] = mask;
  for (const auto& [tag, rights, id] : acl) {
    if (tag == ACL_USER) list.users_[id] = rights & mask;
    if (tag == ACL_GROUP) list.groups_[id] |= rights & mask;
    if (tag == ACL_GROUP_OBJ) list.groups_[list.group_] |= rights & mask;
  }
  list.users_[list.owner_] = status.st_mode >> 6 & 7;
  return list;
}

void AccessList::keep_writers() {
  const auto narrow = [](unsigned& rights) {
    rights = (rights & read_and_write) == read_and_write ? read_and_write : 0;
  };
  std::ranges::for_each(users_ | std::views::values, narrow);
  std::ranges::for_each(groups_ | std::views::values, narrow);
  narrow(others_);
}

void AccessList::limit_to_those_who_reach(const std::filesystem::path& directory) {
  for (std::filesystem::path step = directory; others_ != 0; step = step.parent_path()) {
    const AccessList directory_list = of(step).value_or(AccessList{});
    if ((directory_list.others_ & ACL_EXECUTE) == 0) {
      for (const auto& [user, rights] : directory_list.users_) {
        if ((rights & ACL_EXECUTE) != 0) users_.try_emplace(user, others_);
      }
      std::erase_if(groups_, [&](const auto& entry) { return entry.second == others_; });
      for (const auto& [group, rights] : directory_list.groups_) {
        if ((rights & ACL_EXECUTE) != 0) groups_.try_emplace(group, others_);
      }
      others_ = 0;
    }
    if (step == step.parent_path()) break;
  }
}

void AccessList::apply_to(const Descriptor& file) const {
  // Only root may give a file away, and only a member may give it to a group.
  if (::fchown(file.get(), owner_, group_) != 0)
    std::ignore = ::fchown(file.get(), static_cast<uid_t>(-1), group_);
  const struct stat status = file.status();
  const auto own_group = groups_.find(status.st_gid);
  const unsigned group_rights = own_group != groups_.end() ? own_group->second : others_;
  if (::fchmod(file.get(), (read_and_write << 6 | group_rights << 3 | others_) & 0666) != 0) {
    fail_system(errno, "set the permissions of", file.path());
  }

  AclEntries acl;
  const auto add = [&](__le16 tag, unsigned rights, __le32 id = ~0U) {
    acl.push_back({tag, static_cast<__le16>(rights & read_and_write), id});
  };
  add(ACL_USER_OBJ, read_and_write);
  for (const auto& [user, rights] : users_) {
    if (user != status.st_uid) add(ACL_USER, rights, user);
  }
  add(ACL_GROUP_OBJ, group_rights);
  for (const auto& [group, rights] : groups_) {
    if (group != status.st_gid && rights != others_) add(ACL_GROUP, rights, group);
  }
  if (acl.size() > 2) add(ACL_MASK, read_and_write);
  add(ACL_OTHER, others_);
  // This also replaces what the directory's default ACL has given the file.
  write_acl(file, acl);
}

}  // namespace shmtx::detail
