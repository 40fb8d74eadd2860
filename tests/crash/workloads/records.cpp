// Records under composite keys, used at once by two versions of a program.
#include <algorithm>
#include <map>

#include "crash/workload.hpp"

namespace shmtx::crash {
namespace {

struct OldProfile {
  std::vector<std::string> notes;
  std::uint32_t edits = 0;
};
SHMTX_RECORD(OldProfile, notes, edits);

struct NewProfile {
  std::int64_t edits = 0;
  std::string motto = "none";
  std::vector<std::string> notes;

  bool operator==(const NewProfile&) const = default;
};
SHMTX_RECORD(NewProfile, edits, motto, notes);

/// Each actor has keys of its own in one tree, and is now the old program and now the new. The map
/// starts with the old type, so its description grows during the round.
class RecordsWorkload final : public Workload {
  /// The actor is in the middle, so that actors share nodes. Long names make those split and merge.
  using ProfileKey = std::tuple<std::int16_t, std::uint8_t, std::string>;

 public:
  void set_up(Transaction& tx) const override { Map<ProfileKey, OldProfile>::root(tx, "records"); }

  void step(Transaction& tx, Turn turn) const override {
    for (int i = 0; i < edits_per_turn; ++i) {
      const Edit edit{turn};
      edit.is_new ? store<NewProfile>(tx, edit) : store<OldProfile>(tx, edit);
    }
  }

  void check(const View& view, const Progress& progress) const override {
    std::map<ProfileKey, NewProfile> model;
    progress.replay([&](Turn turn) {
      for (int i = 0; i < edits_per_turn; ++i) {
        const Edit edit{turn};
        if (edit.erases || edit.replaces) model.erase(edit.key);
        if (!edit.erases) edit.apply(model[edit.key]);
      }
    });
    const auto same = [](const auto& a, const auto& b) {
      return a.first == b.first && a.second == b.second;
    };
    require(std::ranges::equal(all<NewProfile>(view), model, same), "the records are the model's");
    const auto same_to_old = [](const auto& a, const auto& b) {
      return a.first == b.first && a.second.notes == b.second.notes &&
             a.second.edits == b.second.edits;
    };
    require(std::ranges::equal(all<OldProfile>(view), model, same_to_old),
            "the old program sees its fields of them");
  }

 private:
  static constexpr int edits_per_turn = 3;

  struct Edit {
    explicit Edit(Turn& turn)
        : key{static_cast<std::int16_t>(static_cast<int>(turn.random.below(5)) - 2),
              static_cast<std::uint8_t>(turn.actor),
              std::string(turn.random.below(3), '\0') + std::string(400, '.')},
          is_new(turn.random.one_in(2) && turn.number >= 2),
          erases(turn.random.one_in(turn.number / 16 % 2 == 1 ? 2 : 8)),
          replaces(turn.random.one_in(8)),
          note_count(turn.random.below(6)),
          text(turn.random.below(60), static_cast<char>('a' + turn.number % 26)) {}

    template <class Profile>
    void apply(Profile& profile) const {
      ++profile.edits;
      profile.notes.resize(note_count, text);
      if constexpr (std::is_same_v<Profile, NewProfile>) {
        if (is_new) profile.motto = text;
      }
    }

    ProfileKey key;
    bool is_new;
    bool erases;
    bool replaces;  ///< By `put`, which drops the fields that the program does not know.
    std::size_t note_count;
    std::string text;
  };

  template <class Profile>
  static void store(Transaction& tx, const Edit& edit) {
    const auto profiles = Map<ProfileKey, Profile>::root(tx, "records");
    if (edit.erases) {
      profiles.erase(tx, edit.key);
      return;
    }
    const auto change = [&](Profile& profile) { edit.apply(profile); };
    if (!edit.replaces && profiles.update(tx, edit.key, change)) return;
    Profile fresh;
    change(fresh);
    profiles.put(tx, edit.key, fresh);
  }

  template <class Profile>
  static typename Map<ProfileKey, Profile>::Range all(const View& view) {
    return Map<ProfileKey, Profile>::find(view, "records").value().all(view);
  }
};

const RegisterWorkload<RecordsWorkload> records_workload{"records"};

}  // namespace
}  // namespace shmtx::crash
