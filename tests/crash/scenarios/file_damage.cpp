// Files that are damaged at rest.
#include "crash/simulated_life.hpp"
#include "runtime/disk/region_files.hpp"
#include "support/inspect.hpp"

namespace shmtx::crash {
namespace {

/// Flips a bit, mostly one that means something; or truncates; or removes.
std::optional<std::string> damaged(std::string contents, Random& random) {
  if (random.one_in(40)) return std::nullopt;
  if (random.one_in(8))
    return contents.substr(0, random.below(contents.size()) & (random.one_in(2) ? ~0UL : ~4095UL));
  std::size_t offset = random.below(contents.size());
  if (random.one_in(2))
    offset = offset / detail::page_bytes * detail::page_bytes + random.below(128);
  contents[offset] = static_cast<char>(contents[offset] ^ 1 << random.below(8));
  return contents;
}

void file_damage(Round& round) {
  enum class Ending { crash, idle_then_crash, clean_close };
  SimulatedLife life{round};
  life.open(round.strategy);
  for (const Ending ending : {Ending::crash, Ending::idle_then_crash, Ending::clean_close}) {
    for (int i = 0; i < 12; ++i) life.do_something();
    life.actors().flush(life.region());
    Receipts promised = life.actors().receipts();
    life.take_turn(Durability::sync);
    if (ending == Ending::idle_then_crash) test::tidy(life.region());
    if (ending == Ending::clean_close) life.close();
    // Only the last group before a crash may go, and recovery must then say so.
    if (ending != Ending::crash) promised = life.actors().receipts();
    for (auto& receipt : promised) ++receipt.attempted;

    for (int tries = round.quick ? 20 : 150; tries > 0; --tries) {
      SimulatedDisk disk = life.disk().after_power_cut(round.random);
      const std::string name = disk.names()[round.random.below(disk.names().size())];
      disk.replace(name, damaged(disk.contents(name), round.random));
      round.count(Fault::damaged_file);
      const SimulatedDisk as_found{disk};
      try {
        life.verify(disk, promised, [&](const Region& region) {
          if (region.stats().dropped_tail.empty()) life.actors().verify(region, Lost::nothing);
        });
      } catch (const Error& error) {
        const std::string_view text = error.what();
        // A gap between the two logs cannot be laid at the door of either.
        const std::string named = name.starts_with("shmtx.log") ? "shmtx.log" : name;
        require(error.code() == Errc::corrupt && text.find(named) != std::string::npos &&
                    text.find("at offset") != std::string::npos,
                fmt::format("damage to {} is `corrupt`, with a file and an offset, not: {}", name,
                            text));
        // Looking for one wrong byte in a page of the image is slow.
        if (name != detail::image_name || round.random.one_in(round.quick ? 32 : 8)) {
          require(life.verify_salvage(as_found) || name == detail::image_name,
                  "only damage to the image defeats salvage");
        }
      }
    }
  }
}

const RegisterScenario file_damage_scenario{{"file-damage", file_damage, 0, 3}};

}  // namespace
}  // namespace shmtx::crash
