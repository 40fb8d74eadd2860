#include "support/process.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>
#include <chrono>
#include <csignal>
#include <cstdio>
#include <filesystem>
#include <fstream>
#include <stdexcept>
#include <system_error>
#include <thread>
#include <utility>

namespace shmtx::test {
namespace {

pid_t fork_tied_child() {
  std::fflush(nullptr);
  const pid_t parent = ::getpid();
  const pid_t id = ::fork();
  if (id < 0) throw std::system_error(errno, std::generic_category(), "fork");
  if (id == 0) {
    ::prctl(PR_SET_PDEATHSIG, SIGKILL);
    // The parent's id reads as 0 from inside a new PID namespace.
    if (::getppid() != parent && ::getppid() != 0) kill_self();
  }
  return id;
}

bool has_stopped_or_ended(pid_t id) {
  siginfo_t info{};
  return ::waitid(P_PID, static_cast<id_t>(id), &info, WSTOPPED | WEXITED | WNOHANG | WNOWAIT) !=
             0 ||
         info.si_pid != 0;
}

/// Whether a thread has stopped, and every other has too or is in an uninterruptible wait.
bool is_stopped_but_for_the_kernel(pid_t id) {
  std::string states;
  std::error_code error;
  for (const auto& task :
       std::filesystem::directory_iterator{"/proc/" + std::to_string(id) + "/task", error}) {
    std::string line;
    std::getline(std::ifstream{task.path() / "stat"}, line);
    if (const std::size_t name_end = line.rfind(") "); name_end != std::string::npos)
      states += line[name_end + 2];
  }
  return states.find('T') != std::string::npos &&
         states.find_first_not_of("TD") == std::string::npos;
}

}  // namespace

Process::Process(const std::function<void()>& body) : id_(fork_tied_child()) {
  if (id_ != 0) return;
  int status = 0;
  try {
    body();
  } catch (const std::exception& error) {
    std::fprintf(stderr, "child %d failed: %s\n", ::getpid(), error.what());
    status = 1;
  }
  std::fflush(nullptr);
  ::_exit(status);
}

Process Process::spawn(const std::vector<std::string>& command,
                       const std::filesystem::path& output) {
  std::vector<char*> arguments;
  arguments.reserve(command.size() + 1);
  for (const std::string& word : command) arguments.push_back(const_cast<char*>(word.c_str()));
  arguments.push_back(nullptr);

  Process process;
  process.id_ = fork_tied_child();
  if (process.id_ != 0) return process;
  if (!output.empty()) {
    const int fd = ::open(output.c_str(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
    ::dup2(fd, STDOUT_FILENO);
    ::dup2(fd, STDERR_FILENO);
  }
  ::execvp(arguments[0], arguments.data());
  ::_exit(127);
}

Process::Process(Process&& other) noexcept
    : id_(std::exchange(other.id_, 0)), status_(other.status_) {}

Process& Process::operator=(Process&& other) noexcept {
  std::swap(id_, other.id_);
  std::swap(status_, other.status_);
  return *this;
}

Process::~Process() {
  if (id_ > 0) kill();
}

bool Process::collect(int flags) {
  if (status_) return true;
  int status = 0;
  pid_t result = 0;
  do result = ::waitpid(id_, &status, flags);
  while (result < 0 && errno == EINTR);
  if (result < 0) status_ = -1;
  if (result > 0 && WIFEXITED(status)) status_ = WEXITSTATUS(status);
  if (result > 0 && WIFSIGNALED(status)) status_ = -WTERMSIG(status);
  return status_.has_value();
}

int Process::wait() {
  while (!collect(0)) continue;
  return *status_;
}

std::optional<int> Process::try_wait() {
  collect(WNOHANG);
  return status_;
}

int Process::kill() {
  signal(SIGKILL);
  return wait();
}

// The kernel may never report the stop. A thread that is ending waits for its io_uring worker, and
// if the signal stops that worker first, the thread neither ends nor stops until SIGCONT. It can
// run no more of the program, so the process counts as stopped.
bool Process::stop() {
  signal(SIGSTOP);
  const auto doubt_at = std::chrono::steady_clock::now() + std::chrono::milliseconds{500};
  while (!status_ && !has_stopped_or_ended(id_)) {
    if (std::chrono::steady_clock::now() > doubt_at && is_stopped_but_for_the_kernel(id_))
      return true;
    std::this_thread::sleep_for(std::chrono::microseconds{50});
  }
  return !collect(WUNTRACED);
}

void Process::resume() const { signal(SIGCONT); }

void Process::signal(int number) const {
  if (id_ > 0 && !status_) ::kill(id_, number);
}

void kill_self() {
  ::raise(SIGKILL);
  ::_exit(128 + SIGKILL);  // The first process of a PID namespace cannot kill itself.
}

void* map_shared(std::size_t size) {
  void* address = ::mmap(nullptr, size, PROT_READ | PROT_WRITE,
                         MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (address == MAP_FAILED) throw std::system_error(errno, std::generic_category(), "mmap");
  return address;
}

void unmap_shared(void* address, std::size_t size) { ::munmap(address, size); }

void await(const std::function<bool()>& condition, std::chrono::seconds patience) {
  const auto end = std::chrono::steady_clock::now() + patience;
  for (std::chrono::microseconds pause{20}; !condition();) {
    require(std::chrono::steady_clock::now() < end, "an awaited condition comes true");
    std::this_thread::sleep_for(pause);
    pause = std::min(pause * 2, std::chrono::microseconds{2000});
  }
}

void require(bool condition, const std::string& what) {
  if (!condition) throw std::runtime_error("expected that " + what);
}

}  // namespace shmtx::test
