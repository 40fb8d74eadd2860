#include "runtime/disk/region_files.hpp"

#include <fcntl.h>

#include <algorithm>

#include "base/identity.hpp"
#include "log/list_format.hpp"
#include "log/wal.hpp"

namespace shmtx::detail {
namespace {

std::unique_ptr<File> open_existing(Directory& directory, const char* name, Caching caching) {
  std::unique_ptr<File> file = directory.open(name, caching);
  if (!file) fail_corrupt(directory.path() / name, 0, "the file is missing");
  return file;
}

}  // namespace

// The unfinished image is made before its companions and goes only by being renamed. So companions
// with neither image are a region that has lost its image, never a creation that was cut short.
DirectoryContents classify(const std::vector<std::string>& names) {
  const auto has = [&](const char* name) { return std::ranges::find(names, name) != names.end(); };
  if (has(partial_copy_name)) return DirectoryContents::partial_copy;
  if (has(image_name)) return DirectoryContents::region;
  if (has(unfinished_image_name)) return DirectoryContents::empty;
  if (std::ranges::any_of(companion_names, has)) return DirectoryContents::region;
  const auto harmless = [](const std::string& name) {
    return name == lock_name || name.starts_with('.') || name == "lost+found";
  };
  return std::ranges::all_of(names, harmless) ? DirectoryContents::empty
                                              : DirectoryContents::foreign;
}

void refuse_unusable(DirectoryContents contents, const std::filesystem::path& directory) {
  if (contents == DirectoryContents::foreign) {
    fail(Errc::incompatible, "{} holds other files and no region; use a new or empty directory",
         quote_path(directory));
  }
  if (contents == DirectoryContents::partial_copy) {
    fail(Errc::incompatible, "{} is a backup that was not finished; remove it and make another",
         quote_path(directory));
  }
}

void create_region_files(Directory& directory, Settings settings, std::uint64_t log_bytes) {
  std::unique_ptr<File> image = directory.open(unfinished_image_name, Caching::buffered);
  if (!image) image = directory.create(unfinished_image_name, Caching::buffered);
  directory.sync();
  for (const char* name : companion_names) directory.remove(name);

  const std::uint64_t identity = random_identity();
  for (std::uint32_t i = 0; i < log_count; ++i) {
    const std::unique_ptr<File> log = directory.create(log_names[i], Caching::direct);
    Wal::format(*log, {identity, 0, i}, log_bytes);
    log->force();
  }
  const std::unique_ptr<File> intentions = directory.create(intentions_name, Caching::direct);
  intentions->allocate(page_bytes);
  PageList::discard(*intentions, identity);
  intentions->force();

  // A creator that was killed may have a write of its own on the way.
  SharedFile fenced{std::move(image)};
  const Fence fence{fenced, {}};
  write_first_roots(*fenced, identity, settings);
  fenced->force();

  directory.sync();
  directory.rename(unfinished_image_name, image_name);
}

void evict_region_files(const std::filesystem::path& directory) {
  const auto evict = [&](const char* name) {
    const Descriptor file = Descriptor::try_open(directory / name, O_RDONLY);
    if (file) ::posix_fadvise(file.get(), 0, 0, POSIX_FADV_DONTNEED);
  };
  evict(image_name);
  std::ranges::for_each(companion_names, evict);
}

RegionFiles::RegionFiles(Directory& directory)
    : image(open_existing(directory, image_name, Caching::buffered)),
      log0(open_existing(directory, log_names[0], Caching::direct)),
      log1(open_existing(directory, log_names[1], Caching::direct)),
      intentions(open_existing(directory, intentions_name, Caching::direct)) {}

}  // namespace shmtx::detail
