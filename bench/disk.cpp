#include "disk.hpp"

#include <atomic>
#include <barrier>
#include <thread>

#include "load.hpp"
#include "storage/file.hpp"
#include "support/scratch.hpp"

namespace shmtx::bench {
namespace {

class ForcedFile {
 public:
  ForcedFile() { file_->write(0, zeros_.bytes(), detail::WriteMode::forced); }

  void force_a_page() {
    file_->write(next_page_++ % pages * detail::page_bytes,
                 zeros_.bytes().first(detail::page_bytes), detail::WriteMode::forced);
  }

 private:
  static constexpr std::size_t pages = 1024;

  test::Scratch scratch_;
  std::unique_ptr<detail::Directory> directory_ =
      detail::open_directory(scratch_.path(), {.use_io_uring = false});
  std::unique_ptr<detail::File> file_ = directory_->create("file", detail::Caching::direct);
  detail::PageBuffer zeros_ = detail::PageBuffer::zeroed(pages * detail::page_bytes);
  std::size_t next_page_ = 0;
};

}  // namespace

Figures lone_forces(Seconds window) {
  ForcedFile file;
  return run_load({.window = window, .threads = true},
                  [&] { return [&](Dice&) { file.force_a_page(); }; });
}

Figures two_phase_forces(Seconds window) {
  ForcedFile first;
  ForcedFile second;
  ForcedFile decisions;
  std::barrier together{2};
  std::atomic<bool> done = false;
  const std::jthread partner{[&] {
    for (together.arrive_and_wait(); !done; together.arrive_and_wait()) {
      second.force_a_page();
      together.arrive_and_wait();
    }
  }};
  const auto force_both = [&] {
    together.arrive_and_wait();
    first.force_a_page();
    together.arrive_and_wait();
  };
  Figures figures = run_load({.window = window, .threads = true}, [&] {
    return [&](Dice&) {
      force_both();
      decisions.force_a_page();
      force_both();
    };
  });
  done = true;
  together.arrive_and_drop();
  return figures;
}

}  // namespace shmtx::bench
