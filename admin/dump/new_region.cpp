#include "admin/dump/new_region.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include "admin/backup.hpp"
#include "runtime/disk/catalog.hpp"
#include "runtime/disk/lock_file.hpp"
#include "runtime/disk/region_files.hpp"
#include "runtime/transaction/names.hpp"

namespace shmtx::detail::dump {
namespace {

constexpr const char* hidden_name = ".shmtx-load";

/// Unset if there is no hidden folder, or a running load has it.
Descriptor try_to_hold(const std::filesystem::path& place) {
  Descriptor folder =
      Descriptor::try_open(place / hidden_name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW);
  const bool is_held =
      folder && ::flock(folder.get(), LOCK_EX | LOCK_NB) == 0 && folder.status().st_nlink > 0;
  return is_held ? std::move(folder) : Descriptor{};
}

}  // namespace

bool NewRegion::fits(const std::filesystem::path& place) {
  if (place.empty()) return false;
  std::error_code ignored;
  if (!exists(place, ignored)) return true;
  return is_directory(place, ignored) &&
         classify(open_directory(place, {.read_only = true})->list()) == DirectoryContents::empty;
}

void NewRegion::remove_abandoned(const std::filesystem::path& place) {
  std::error_code ignored;
  if (const Descriptor hold = try_to_hold(place)) remove_all(place / hidden_name, ignored);
}

NewRegion::NewRegion(std::filesystem::path place)
    : place_(std::move(place)), made_place_(make_directory(place_, {})) {
  remove_abandoned(place_);
  make_directory(place_ / hidden_name, {});
  hold_ = try_to_hold(place_);
  if (!hold_) {
    fail(Errc::unavailable, "another load is making {}; wait for it to end", quote_path(place_));
  }
}

NewRegion::~NewRegion() {
  std::error_code ignored;
  remove_all(place_ / hidden_name, ignored);
  // This fails unless the directory is empty.
  if (made_place_) ::rmdir(place_.c_str());
}

std::filesystem::path NewRegion::path() const { return place_ / hidden_name / "region"; }

void NewRegion::create_with(std::uint32_t table_top, ObjectSource next) const {
  static constexpr std::array<std::byte, sizeof(ObjectId)> null_id{};
  const DumpedObject* object = next();
  std::string bytes;
  // `copy_entries` asks for each index once, in order.
  const auto entry_at = [&](ObjectIndex index) {
    if (raw(index) <= built_in_objects) {
      return CopiedEntry{1, TypeTag{link_type, link_type.size}, null_id.data()};
    }
    // An entry that was never used starts at the new region's own random generation. So a Ref that
    // was invalid stays so, as one from any other region would.
    if (object == nullptr || index_of(object->id) != index) {
      return CopiedEntry{0, TypeTag{0}, nullptr};
    }
    const std::uint32_t generation = generation_of(object->id);
    TypeTag tag{object->shape.stored.header, object->bytes.size()};
    bytes = object->bytes;
    if (object->name) {
      tag = tag.named();
      const std::uint64_t hash = hash_of_name(*object->name);
      bytes.append(reinterpret_cast<const char*>(&hash), sizeof hash);
    }
    object = next();
    return CopiedEntry{generation, tag, reinterpret_cast<const std::byte*>(bytes.data())};
  };
  copy_entries(table_top, entry_at,
               {static_cast<std::uint8_t>(Strategy::automatic),
                static_cast<std::uint8_t>(DeadlockPolicy::detect)},
               {path()}, [](double) {});
  SHMTX_ASSERT(object == nullptr);
}

// This takes the steps of `create_region_files`. Until the image has come, the unfinished one marks
// its companions as a creation that was cut short.
void NewRegion::publish() const {
  const LockFile lock_file{place_, {}, IfMissing::create};
  const LockFile::Hold hold{lock_file, {}};
  const std::unique_ptr<Directory> directory = open_directory(place_, {.use_io_uring = false});
  if (classify(directory->list()) != DirectoryContents::empty) {
    fail(Errc::conflict, "nothing was loaded: a region was made in {} meanwhile; load again",
         quote_path(place_));
  }
  lock_file.prepare_creation();
  if (!directory->open(unfinished_image_name, Caching::buffered)) {
    directory->create(unfinished_image_name, Caching::buffered);
  }
  directory->sync();
  const auto move_up = [&](const char* name) {
    if (std::rename((path() / name).c_str(), (place_ / name).c_str()) != 0) {
      fail_system(errno, "move a file to", place_ / name);
    }
  };
  std::ranges::for_each(companion_names, move_up);
  directory->sync();
  move_up(image_name);
  directory->sync();
  directory->remove(unfinished_image_name);
}

}  // namespace shmtx::detail::dump
