#include "runtime/inspect/salvage.hpp"

#include "runtime/open.hpp"
#include "runtime/transaction/handles.hpp"
#include "storage/overlay.hpp"

namespace shmtx::detail {
namespace {

enum class RootChoice { newest, older };

/// Puts an empty stand-in, in the overlay only, for each companion of the image that is unusable.
void replace_lost_files(Directory& files, const Root& root, std::vector<std::string>& damage) {
  for (const char* name : {log_names[0], log_names[1], intentions_name}) {
    if (!files.open(name, Caching::buffered)) files.create(name, Caching::buffered);
  }
  const std::unique_ptr<File> list = files.open(intentions_name, Caching::buffered);
  try {
    PageList::read(*list, root);
  } catch (const Error& error) {
    if (error.code() != Errc::corrupt) throw;
    damage.emplace_back(error.what());
    PageList::discard(*list, root.identity);
  }
}

Region open_for_salvage(const std::filesystem::path& path, RootChoice choice,
                        std::vector<std::string>& damage) {
  std::unique_ptr<Directory> files = overlay(open_directory(path, {.read_only = true}));
  const std::unique_ptr<File> image = files->open(image_name, Caching::buffered);
  if (!image) fail_corrupt(path / image_name, 0, "the file is missing");
  const Root newest = read_newest_root(*image).root;
  replace_lost_files(*files, newest, damage);
  if (choice == RootChoice::older) {
    image->write(newest.offset(), PageBuffer::zeroed(sizeof(Root)).bytes(), WriteMode::cached);
  }
  return open_privately(std::move(files), {.salvage = true});
}

}  // namespace

SalvageReport salvage(const std::filesystem::path& path, const std::filesystem::path& destination,
                      Progress progress) {
  require_region(path);
  const std::optional<Descriptor> closed = Gate::keep_closed(path, {});
  if (!closed) {
    fail(Errc::incompatible, "{} is open, so its memory is whole; use `shmtx backup` on it now",
         quote_path(path));
  }

  SalvageReport report;
  std::optional<Region> region;
  for (const RootChoice choice : {RootChoice::newest, RootChoice::older}) {
    try {
      std::vector<std::string> damage;
      region = open_for_salvage(path, choice, damage);
      report.damage.insert(report.damage.end(), damage.begin(), damage.end());
      // The older root's only complaint would be that we hid the newer.
      const std::vector<std::string>& survived = Handles::core(*region).store().survived_damage();
      const std::ptrdiff_t hidden = choice == RootChoice::older && !survived.empty() ? 1 : 0;
      report.damage.insert(report.damage.end(), survived.begin() + hidden, survived.end());
      break;
    } catch (const Error& error) {
      if (error.code() != Errc::corrupt) throw;
      report.damage.emplace_back(error.what());
    }
  }
  if (!region) {
    fail(Errc::corrupt, "no consistent state of {} can be proved, so only a backup can help: {}",
         quote_path(path), cause_of_damage(report.damage.front()));
  }

  for (std::string& damage : report.damage) damage = cause_of_damage(damage);
  const Header& header = Handles::core(*region).header();
  report.last_commit = raw(header.loaded);
  report.lost = header.store.dropped_tail.data();
  report.copy = back_up(*region, destination, progress);
  return report;
}

}  // namespace shmtx::detail
