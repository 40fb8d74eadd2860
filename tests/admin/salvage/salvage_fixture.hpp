// Damaging chosen parts of a region's image, and salvaging it.
#pragma once

#include "admin/check.hpp"
#include "admin/salvage/salvage.hpp"
#include "admin/salvage/salvage_model.hpp"
#include "admin/salvage/survivors.hpp"
#include "runtime/containers/map_node.hpp"
#include "runtime/containers/vector_layout.hpp"
#include "runtime/disk/catalog.hpp"
#include "runtime/transaction/branch_record.hpp"
#include "runtime/transaction/names.hpp"
#include "runtime/transaction/queue_layout.hpp"
#include "shadow/image_reader.hpp"
#include "shadow/page_tree.hpp"
#include "support/intercept.hpp"

namespace shmtx::test::partial_salvage {

namespace fs = std::filesystem;
using detail::page_bytes;
using detail::Space;
using testing::Contains;
using testing::HasSubstr;

/// Where things are in a region's image. Make it before doing any damage.
class ImageLayout {
 public:
  explicit ImageLayout(const fs::path& path)
      : directory_(detail::open_directory(path, {.read_only = true})),
        image_(directory_->open(detail::image_name, detail::Caching::buffered)),
        root_(detail::read_newest_root(*image_).root),
        reader_(*image_, root_),
        state_(detail::read_proved_state(*directory_, *directory_)),
        objects_(state_) {}

  std::uint64_t data(ObjectId id, std::size_t offset = 0) {
    const auto file_address =
        static_cast<std::uint64_t>(objects_.find(id)->bytes - state_.data.data());
    return reader_.file_offset(Space::data, file_address + offset);
  }

  std::uint64_t entry(ObjectId id) const {
    return reader_.file_offset(Space::table, detail::catalog_address(detail::index_of(id)));
  }

  std::uint64_t top(Space space) const {
    return detail::offset_of(root_.trees[detail::raw(space)].top.page);
  }

  template <class T = ObjectId>
  T read(ObjectId id, std::size_t offset = 0) {
    return objects_.read<T>(objects_.find(id), offset).value();
  }

  detail::NodeView node(ObjectId id) {
    return detail::NodeView{{objects_.find(id)->bytes, objects_.find(id)->type}};
  }

  ObjectId nth(const detail::ObjectType& type, std::size_t n) {
    return objects_.of_type(type).at(n)->id;
  }

  std::vector<std::uint64_t> used_pages() const {
    std::vector<std::uint64_t> offsets;
    for (const detail::Tree& tree : root_.trees) {
      detail::walk_tree(*image_, tree, [&](detail::PageRef ref, std::uint64_t, std::uint64_t) {
        offsets.push_back(detail::offset_of(ref.page));
      });
    }
    return offsets;
  }

 private:
  std::unique_ptr<detail::Directory> directory_;
  std::unique_ptr<detail::File> image_;
  detail::Root root_;
  detail::ImageReader reader_;
  detail::ProvedState state_;
  detail::Survivors objects_;
};

class PartialSalvage : public OneRegion {
 protected:
  static constexpr auto quietly = [](double /*done*/) {};

  ImageLayout build() {
    {
      const Region region = open();
      region.atomically([&](Transaction& tx) { model.fill(tx); });
      region.atomically([&](Transaction& tx) { model.thin(tx); });
    }
    return ImageLayout{path()};
  }

  fs::path image() const { return path() / detail::image_name; }
  fs::path saved() const { return scratch / "saved"; }
  Region open_copy() const { return Region::open(saved(), options); }

  /// Fills the sector that has this offset.
  void spoil(std::uint64_t offset, char filler = '\xa5') const {
    std::string contents = read_file(image());
    contents.replace(offset / 512 * 512, 512, 512, filler);
    write_file(image(), contents);
  }

  void salvage(const detail::Environment& environment = {}) {
    fs::remove_all(saved());
    const auto before = read_files(path());
    report = detail::salvage_partially(path(), saved(), quietly, environment);
    EXPECT_TRUE(read_files(path()) == before);
    EXPECT_THAT(detail::check_region(saved(), quietly).problems, IsEmpty());
  }

  /// Returns how much of the model the copy lacks.
  std::size_t salvage_and_compare(const detail::Environment& environment = {}) {
    salvage(environment);
    SCOPED_TRACE(testing::PrintToString(losses()));
    const Region copy = open_copy();
    const std::size_t missing =
        copy.atomically([&](Transaction& tx) { return CopyCheck{tx, report.losses}.run(model); });
    EXPECT_THAT(audit(copy), IsEmpty());
    EXPECT_EQ(copy.stats().named_object_count, 0U);
    EXPECT_TRUE(missing == 0 || !report.is_consistent);
    return missing;
  }

  std::vector<std::string> losses() const {
    std::vector<std::string> lines(report.losses.size());
    std::ranges::transform(report.losses, lines.begin(), detail::describe_loss);
    return lines;
  }

  void prepare_branch(const std::string& id, const std::function<void(Transaction&)>& body) const {
    detail::Branch branch{open(), {id, detail::new_age()}, {}};
    branch.run(body);
    ASSERT_TRUE(branch.prepare("a note"));
  }

  Model model;
  detail::SalvageReport report;
};

/// A page has room for this many of the smallest objects.
inline constexpr std::size_t objects_in_a_page = page_bytes / 16;

}  // namespace shmtx::test::partial_salvage
