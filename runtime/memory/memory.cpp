#include "runtime/memory/memory.hpp"

#include <unistd.h>

#include "base/fail.hpp"
#include "base/futex.hpp"

namespace shmtx::detail {

Memory::Memory(std::unique_ptr<Mapping> mapping, std::filesystem::path region, Repair repairer)
    : header_(&mapping->header()),
      table_(reinterpret_cast<Entry*>(mapping->base(Area::table))),
      heap_(mapping->base(Area::heap)),
      mapping_(std::move(mapping)),
      region_(std::move(region)),
      repair_(repairer) {
  take_token();
  enter_process_table();
}

Memory::~Memory() { process_->token = Token::none; }

void Memory::take_token() {
  do token_ = Token{header_->last_token++ % raw(Token::last_process) + 1};
  while (!mapping_->control_file().try_lock(raw(token_), LockKind::exclusive));
}

void Memory::enter_process_table() {
  for (const bool replace_the_dead : {false, true}) {
    for (ProcessEntry& process : header_->processes) {
      Token seen = process.token;
      const bool vacant = seen == Token::none || (replace_the_dead && !is_alive(seen));
      if (vacant && process.token.compare_exchange_strong(seen, token_)) {
        process.pid = ::getpid();
        process_ = &process;
        return;
      }
    }
  }
  fail(Errc::limit_exceeded, "{} is open in {} processes, which is the limit; close it in some",
       quote_path(region_), limits::attached_processes);
}

bool Memory::is_alive(Token token) const {
  if (token == token_ || token == Token::region) return true;
  return token != Token::abandoned && mapping_->control_file().is_locked_by_another(raw(token));
}

void Memory::wake_other_processes(int count) const {
  const std::uint32_t last = header_->housekeeping.last_standby;
  for (std::uint32_t i = 1; i <= limits::attached_processes && count > 0; ++i) {
    const auto place = static_cast<std::uint32_t>((last + i) % limits::attached_processes);
    ProcessEntry& other = header_->processes[place];
    Token token = other.token;
    if (token == Token::none || token == token_) continue;
    ++other.wakeups;
    if (futex_wake_one(other.wakeups)) {
      header_->housekeeping.last_standby = place;
      --count;
    } else if (!is_alive(token)) {
      other.token.compare_exchange_strong(token, Token::none);
    }
  }
}

void Memory::fail_stop(Errc code, std::string_view reason) const noexcept {
  FailStop& fail_stop = header_->fail_stop;
  std::uint32_t live = 0;
  if (!fail_stop.state.compare_exchange_strong(live, 1)) return;
  header_->kept = 1;
  fail_stop.code = code;
  reason.copy(fail_stop.reason.data(), fail_stop.reason.size() - 1);
  fail_stop.state = 2;
  ++header_->group_commit.flushes;
  futex_wake(header_->group_commit.flushes);
  for (Slot& slot : std::span{header_->slots}.first(header_->slots_ever_used)) {
    ++slot.wakeups;
    futex_wake(slot.wakeups);
  }
  for (ProcessEntry& process : header_->processes) {
    if (process.token == Token::none) continue;
    ++process.wakeups;
    futex_wake(process.wakeups);
  }
}

std::string Memory::stop_reason() const {
  const FailStop& fail_stop = header_->fail_stop;
  return fail_stop.state == 2 ? fail_stop.reason.data() : "a write failed";
}

void Memory::fail_unusable() const {
  if (is_inherited()) {
    fail(Errc::misuse, "this handle to {} was inherited through fork; open the region anew",
         quote_path(region_));
  }
  if (header_->fail_stop.state == 2 && header_->fail_stop.code == Errc::corrupt) {
    fail(
        Errc::corrupt,
        "{} has stopped, since its files cannot be healed ({}). Its memory is kept, and may be the "
        "only good copy: run `shmtx salvage` before you restart the machine or restore a backup",
        quote_path(region_), stop_reason());
  }
  fail(Errc::io, "{} has stopped after a failure ({}); open it again to recover",
       quote_path(region_), stop_reason());
}

void Memory::fail_read_only() const {
  fail(Errc::misuse, "{} was opened with read_only, and cannot be written through this handle",
       quote_path(region_));
}

}  // namespace shmtx::detail
