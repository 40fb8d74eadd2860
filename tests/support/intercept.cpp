#include "support/intercept.hpp"
#include "base/fail.hpp"

#include <thread>

namespace shmtx::test {
namespace {

using detail::Caching;
using detail::File;
using detail::WriteMode;
using Kind = IoCall::Kind;

class InterceptedFile final : public File {
 public:
  InterceptedFile(std::unique_ptr<File> real, std::string name, const Interceptor& interceptor,
                  const BadSector& bad)
      : real_(std::move(real)), name_(std::move(name)), interceptor_(interceptor), bad_(bad) {}

  const std::filesystem::path& path() const override { return real_->path(); }
  std::uint64_t size() const override { return real_->size(); }
  std::size_t read(std::uint64_t offset, detail::MutableBytes target) const override {
    if (name_ == bad_.file && bad_.offset >= offset && bad_.offset < offset + target.size()) {
      detail::fail_system(EIO, "read", path());
    }
    return real_->read(offset, target);
  }
  bool is_removed() const override { return real_->is_removed(); }
  std::uint64_t inode() const override { return real_->inode(); }
  bool is_direct() const override { return real_->is_direct(); }
  void drop_cache() const override { real_->drop_cache(); }
  void reallocate() override { real_->reallocate(); }
  bool lock(detail::Deadline deadline) override { return real_->lock(deadline); }
  void unlock() noexcept override { real_->unlock(); }

  std::size_t write_some(std::span<const detail::Write> writes, WriteMode mode) override {
    return pass({Kind::write, name_, writes, mode == WriteMode::forced});
  }
  void sync() override { pass({Kind::force, name_}); }
  void allocate(std::uint64_t size) override { pass({Kind::allocate, name_, {}, false, size}); }
  void truncate(std::uint64_t size) override { pass({Kind::truncate, name_, {}, false, size}); }

 private:
  std::size_t pass(const IoCall& original) {
    return interceptor_(original, [this](const IoCall& call) -> std::size_t {
      if (call.kind == Kind::write) {
        return real_->write_some(call.writes, call.forced ? WriteMode::forced : WriteMode::cached);
      }
      if (call.kind == Kind::force) real_->sync();
      if (call.kind == Kind::allocate) real_->allocate(call.size);
      if (call.kind == Kind::truncate) real_->truncate(call.size);
      return 0;
    });
  }

  std::unique_ptr<File> real_;
  std::string name_;
  const Interceptor& interceptor_;
  const BadSector& bad_;
};

class InterceptedDirectory final : public detail::Directory {
 public:
  InterceptedDirectory(std::unique_ptr<Directory> real, Interceptor interceptor, BadSector bad)
      : real_(std::move(real)), interceptor_(std::move(interceptor)), bad_(std::move(bad)) {}

  const std::filesystem::path& path() const override { return real_->path(); }
  std::vector<std::string> list() const override { return real_->list(); }
  detail::IoBackend backend() override { return real_->backend(); }

  std::unique_ptr<File> open(const std::string& name, Caching caching) override {
    return wrap(real_->open(name, caching), name);
  }

  std::unique_ptr<File> create(const std::string& name, Caching caching) override {
    std::unique_ptr<File> file;
    pass({Kind::create, name}, [&] { file = real_->create(name, caching); });
    return wrap(std::move(file), name);
  }

  void rename(const std::string& from, const std::string& to) override {
    pass({Kind::rename, from}, [&] { real_->rename(from, to); });
  }
  void remove(const std::string& name) override {
    pass({Kind::remove, name}, [&] { real_->remove(name); });
  }
  void sync() override {
    pass({Kind::sync_directory}, [&] { real_->sync(); });
  }

 private:
  void pass(const IoCall& call, const std::function<void()>& act) {
    interceptor_(call, [&](const IoCall&) {
      act();
      return std::size_t{0};
    });
  }

  std::unique_ptr<File> wrap(std::unique_ptr<File> file, const std::string& name) const {
    if (!file) return nullptr;
    return std::make_unique<InterceptedFile>(std::move(file), name, interceptor_, bad_);
  }

  std::unique_ptr<Directory> real_;
  Interceptor interceptor_;
  BadSector bad_;
};

}  // namespace

std::unique_ptr<detail::Directory> intercept(std::unique_ptr<detail::Directory> real,
                                             Interceptor interceptor, BadSector bad) {
  return std::make_unique<InterceptedDirectory>(std::move(real), std::move(interceptor),
                                                std::move(bad));
}

detail::Environment intercepted(Interceptor interceptor, detail::Environment environment) {
  environment.open_directory = [interceptor = std::move(interceptor),
                                below = environment.open_directory](const auto& path,
                                                                    const auto& options) {
    return intercept(below(path, options), interceptor);
  };
  return environment;
}

detail::Environment with_bad_sector(const BadSector& bad) {
  return {.open_directory = [bad](const auto& path, const auto& options) {
    const auto pass = [](const IoCall& call, const auto& proceed) { return proceed(call); };
    return intercept(detail::open_directory(path, options), pass, bad);
  }};
}

detail::Environment with_slow_forces(std::chrono::milliseconds delay) {
  return intercepted([delay](const IoCall& call, const auto& proceed) {
    if (call.is_forcing()) std::this_thread::sleep_for(delay);
    return proceed(call);
  });
}

}  // namespace shmtx::test
