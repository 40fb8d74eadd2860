#include "runtime/memory/mapping.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/sysinfo.h>
#include <unistd.h>

#include <boost/interprocess/mapped_region.hpp>
#include <cerrno>

#include "base/atomic.hpp"
#include "base/fail.hpp"
#include "base/identity.hpp"
#include "runtime/memory/valgrind.hpp"
#include "storage/disk_space.hpp"

namespace shmtx::detail {
namespace {

namespace ipc = boost::interprocess;

constexpr std::array<std::string_view, area_count> area_suffixes{".control",  ".pages", ".heap-map",
                                                                 ".home-map", ".table", ".heap"};
constexpr std::string_view memory_prefix = "shmtx-";
constexpr std::size_t memory_stem_length = memory_prefix.size() + 16;

/// Every user of the memory holds this byte of the control file shared; a sweeper, exclusively.
constexpr std::uint64_t in_use_byte = 0;

std::string memory_stem(const MemoryAddress& address) {
  return address.directory / fmt::format("{}{:016x}", memory_prefix, address.nonce);
}

std::string area_path(const std::string& stem, std::size_t area) {
  return stem + std::string{area_suffixes[area]};
}

/// In a sticky directory only a file's owner may unlink it. Anyone else who may write it can still
/// free its pages, and the owner's next sweep removes the empty file.
void free_area(const std::string& path) {
  if (::unlink(path.c_str()) == 0 || errno == ENOENT) return;
  const Descriptor file = Descriptor::try_open(path, O_RDWR | O_NOFOLLOW);
  if (file && file.status().st_nlink == 1) std::ignore = ::ftruncate(file.get(), 0);
}

bool is_kept(const Descriptor& control) {
  constexpr std::uint32_t first_layout_that_is_kept = 2;
  static_assert(offsetof(Header, kept) == 8);
  std::array<std::uint32_t, 3> start{};
  control.read_at(0, std::as_writable_bytes(std::span{start}));
  return start[0] >= first_layout_that_is_kept && start[2] != 0;
}

/// The control file goes last, since it is how a sweeper finds the rest.
void free_if_unused(const Descriptor& control, const std::string& stem) {
  if (!control.try_lock(in_use_byte, LockKind::exclusive) || is_kept(control)) return;
  for (std::size_t area = area_count; area-- > 0;) free_area(area_path(stem, area));
}

bool start_using(const Descriptor& control) {
  return control.try_lock(in_use_byte, LockKind::shared) && control.status().st_nlink > 0;
}

/// The heap cannot outgrow the machine, and less address space leaves room for more regions.
std::uint64_t heap_reservation() {
  struct sysinfo system{};
  ::sysinfo(&system);
  const std::uint64_t total = (system.totalram + system.totalswap) * system.mem_unit;
  return std::clamp(std::bit_ceil(total), std::uint64_t{1} << 30, Mapping::largest_heap_bytes);
}

/// Growing an area takes a descriptor. This many mappings keep theirs open, and so can grow after
/// their process has given up privileges or run out of descriptors. Others open the file each time.
constexpr int most_mappings_with_open_files = 16;
std::atomic<int> mappings_with_open_files = 0;

/// What Boost.Interprocess needs of something to map.
struct Mappable {
  int fd;
  ipc::mapping_handle_t get_mapping_handle() const {
    return ipc::ipcdetail::mapping_handle_from_file_handle(fd);
  }
};

}  // namespace

struct Mapping::Regions {
  std::array<ipc::mapped_region, area_count> mapped;
};

Mapping::Mapping(MemoryAddress address)
    : address_(std::move(address)), regions_(std::make_unique<Regions>()) {}

// Of several that let go at once, the last to try finds no other's lock.
Mapping::~Mapping() {
  restore_reports();
  if (keeps_files_open_) --mappings_with_open_files;
  if (!control_file_ || control_file_.is_inherited() || address_.directory.empty()) return;
  regions_.reset();
  control_file_.unlock(in_use_byte);
  try {
    free_if_unused(control_file_, memory_stem(address_));
  } catch (const std::exception&) {
    // The next sweep frees it.
  }
}

std::unique_ptr<Mapping> Mapping::create(const std::filesystem::path& directory,
                                         const AccessList& access) {
  sweep(directory);
  std::unique_ptr<Mapping> mapping{new Mapping{{directory, 0, heap_reservation()}}};
  std::string stem;
  do {
    mapping->address_.nonce = random_identity();
    stem = memory_stem(mapping->address_);
    mapping->control_file_ = Descriptor::open(area_path(stem, 0), O_RDWR | O_CREAT | O_EXCL);
  } while (!start_using(mapping->control_file_));

  for (std::size_t area = 0; area < area_count; ++area) {
    mapping->files_[area] =
        Descriptor::open(area_path(stem, area), area == 0 ? O_RDWR : O_RDWR | O_CREAT | O_EXCL);
    access.apply_to(mapping->files_[area]);
  }
  mapping->initialise();
  return mapping;
}

std::unique_ptr<Mapping> Mapping::create_private() {
  const auto anonymous_file = [] {
    Descriptor file =
        Descriptor::adopt([] { return ::memfd_create("shmtx", MFD_CLOEXEC); }, "memfd");
    if (!file) fail_system(errno, "create", file.path());
    return file;
  };
  std::unique_ptr<Mapping> mapping{new Mapping{{{}, 0, heap_reservation()}}};
  mapping->control_file_ = anonymous_file();
  for (Descriptor& file : mapping->files_) file = anonymous_file();
  mapping->initialise();
  return mapping;
}

std::unique_ptr<Mapping> Mapping::join(const MemoryAddress& address) {
  const std::string stem = memory_stem(address);
  const auto open_area = [&](std::size_t area) {
    Descriptor file = Descriptor::try_open(area_path(stem, area), O_RDWR);
    if (!file && errno != ENOENT) fail_system(errno, "open", file.path());
    return file;
  };
  std::unique_ptr<Mapping> mapping{new Mapping{address}};
  mapping->control_file_ = open_area(0);
  if (!mapping->control_file_ || !start_using(mapping->control_file_) ||
      mapping->control_file_.status().st_size == 0) {
    return nullptr;
  }
  for (std::size_t area = 0; area < area_count; ++area) {
    mapping->files_[area] = open_area(area);
    if (!mapping->files_[area]) return nullptr;
  }
  mapping->map();
  const Header& header = mapping->header();
  if (header.version != layout_version || header.header_bytes != sizeof(Header)) {
    fail(Errc::incompatible,
         "{} is in use by another version of shmtx (layout {}, not {}); stop those processes first",
         quote(area_path(stem, 0)), header.version, layout_version);
  }
  mapping->note_growth();
  return mapping;
}

std::unique_ptr<Mapping> Mapping::join_kept(const MemoryAddress& address, FileKey lock_file) {
  const Descriptor control = Descriptor::try_open(area_path(memory_stem(address), 0), O_RDONLY);
  if (!control || !is_kept(control)) return nullptr;
  std::unique_ptr<Mapping> mapping = join(address);
  return mapping && mapping->header().lock_file == lock_file ? std::move(mapping) : nullptr;
}

void Mapping::sweep(const std::filesystem::path& directory) {
  std::error_code error;
  for (std::filesystem::directory_iterator next{directory, error}, end; !error && next != end;
       next.increment(error)) {
    const std::string name = next->path().filename();
    if (!name.starts_with(memory_prefix) || !name.ends_with(area_suffixes[0]) ||
        name.size() != memory_stem_length + area_suffixes[0].size()) {
      continue;
    }
    const Descriptor control = Descriptor::try_open(next->path(), O_RDWR | O_NOFOLLOW);
    if (control && S_ISREG(control.status().st_mode)) {
      free_if_unused(control, directory / name.substr(0, memory_stem_length));
    }
  }
}

std::string Mapping::file_pattern() const { return memory_stem(address_) + ".*"; }

std::uint64_t Mapping::reserved_bytes(Area area) const {
  return area == Area::heap ? address_.heap_bytes : offsets[raw(area) + 1U] - offsets[raw(area)];
}

void Mapping::map() {
  const std::uint64_t total = offsets.back() + address_.heap_bytes;
  void* reserved = ::mmap(nullptr, total + huge_page_bytes, PROT_NONE,
                          MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (reserved == MAP_FAILED) {
    fail_to_map(errno, fmt::format("{} GiB of address space for {}", total >> 30,
                                   quote_path(control_file_.path())));
  }
  // A huge page can be mapped only at a multiple of its size.
  const auto start = reinterpret_cast<std::uintptr_t>(reserved);
  const std::size_t skipped = round_up(start, huge_page_bytes) - start;
  base_ = static_cast<std::byte*>(reserved) + skipped;
  if (skipped > 0) ::munmap(reserved, skipped);
  ::munmap(base_ + total, huge_page_bytes - skipped);
  for (std::size_t i = 0; i < area_count; ++i) {
    const auto area = static_cast<Area>(i);
    try {
      regions_->mapped[i] =
          ipc::mapped_region{Mappable{files_[i].get()}, ipc::read_write, 0,
                             reserved_bytes(area),      base(area),      MAP_FIXED};
    } catch (const ipc::interprocess_exception& error) {
      ::munmap(base(area), total - offsets[i]);
      fail_system(error.get_native_error(), "map", files_[i].path());
    }
  }
  // A core dump would otherwise touch, and so allocate, every reserved page.
  ::madvise(base_, total, MADV_DONTDUMP);
  under_valgrind_ = is_under_valgrind();
  hide_from_valgrind(base_, total);
  show_to_valgrind(base_, round_up(sizeof(Header), page_bytes));

  files_[raw(Area::control)] = {};
  if (address_.directory.empty()) return;
  keeps_files_open_ = ++mappings_with_open_files <= most_mappings_with_open_files;
  if (keeps_files_open_) return;
  --mappings_with_open_files;
  files_ = {};
}

void Mapping::initialise() {
  const std::uint64_t size = round_up(sizeof(Header), page_bytes);
  grow_file(files_[0], size);
  map();
  header().version = layout_version;
  header().header_bytes = sizeof(Header);
  header().backed_bytes[0] = size;
}

void Mapping::back(Area area, std::uint64_t size) const {
  if (size <= backed_bytes(area)) return note_growth();
  Descriptor reopened;
  if (!files_[raw(area)])
    reopened = Descriptor::open(area_path(memory_stem(address_), raw(area)), O_RDWR | O_NOFOLLOW);
  const Descriptor& file = reopened ? reopened : files_[raw(area)];
  if (size > reserved_bytes(area)) {
    fail(Errc::no_space, "{} would pass its limit of {} MiB; destroy objects or use more regions",
         quote_path(file.path()), reserved_bytes(area) >> 20);
  }
  size = round_up(size, page_bytes);
  grow_file(file, size);
  raise_to(header().backed_bytes[raw(area)], size);
  note_growth();
}

void Mapping::restore_reports() const noexcept {
  if (under_valgrind_) restore_valgrind_reports(base_, offsets.back() + address_.heap_bytes);
}

void Mapping::show_growth_to_valgrind() const {
  for (std::size_t i = 0; i < area_count; ++i) {
    const auto area = static_cast<Area>(i);
    const std::uint64_t shown = shown_to_valgrind_[i];
    const std::uint64_t wanted = backed_bytes(area);
    if (wanted <= shown) continue;
    show_to_valgrind(base(area) + shown, wanted - shown);
    raise_to(shown_to_valgrind_[i], wanted);
  }
}

void Mapping::populate(Area area, std::uint64_t offset, std::uint64_t size) const noexcept {
  ::madvise(base(area) + offset, size, MADV_POPULATE_WRITE);
}

}  // namespace shmtx::detail
