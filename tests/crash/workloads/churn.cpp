// Named objects of very different sizes come, change and go. This works the allocators, the growth
// of memory and files, and the path for bulk commits.
#include <map>

#include "crash/workload.hpp"

namespace shmtx::crash {
namespace {

template <std::size_t Size>
using Filled = std::array<char, Size>;

/// An object's name says which type it has.
template <class Visit>
void with_type_of(std::size_t place, Visit visit) {
  if (place == 0) return visit(static_cast<Filled<36'000>*>(nullptr));
  if (place < 3) return visit(static_cast<Filled<5000>*>(nullptr));
  if (place < 6) return visit(static_cast<Filled<300>*>(nullptr));
  visit(static_cast<Filled<1>*>(nullptr));
}

class Churn final : public Workload {
 public:
  void set_up(Transaction& /*tx*/) const override {}

  void step(Transaction& tx, Turn turn) const override {
    const Change change{turn};
    with_type_of(change.place, [&]<class T>(T* /*type*/) {
      const Ref<T> object = tx.root<T>(name_of(turn.actor, change.place));
      change.destroys ? tx.destroy(object) : tx.write(object).fill(change.filling);
    });
  }

  void check(const View& view, const Progress& progress) const override {
    std::array<std::map<std::size_t, char>, actor_count> expected;
    progress.replay([&](Turn turn) {
      const Change change{turn};
      expected[turn.actor][change.place] = change.filling;
      if (change.destroys) expected[turn.actor].erase(change.place);
    });
    for (std::size_t actor = 0; actor < actor_count; ++actor) {
      for (std::size_t place = 0; place < place_count; ++place) {
        with_type_of(place, [&]<class T>(T* /*type*/) {
          const std::optional<Ref<T>> object = view.find<T>(name_of(actor, place));
          require(object.has_value() == expected[actor].contains(place),
                  "just the model's objects exist");
          if (!object) return;
          const std::string filled(sizeof(T), expected[actor][place]);
          require(std::string_view{view.read(*object).data(), sizeof(T)} == filled,
                  "each object is whole");
        });
      }
    }
  }

 private:
  static constexpr std::size_t place_count = 8;

  struct Change {
    explicit Change(Turn& turn)
        : place(turn.random.below(place_count)),
          destroys(turn.random.one_in(3)),
          filling(static_cast<char>(turn.random.next())) {}

    std::size_t place;
    bool destroys;
    char filling;
  };

  static std::string name_of(std::size_t actor, std::size_t place) {
    return std::to_string(actor * place_count + place);
  }
};

const RegisterWorkload<Churn> churn_workload{"churn"};

}  // namespace
}  // namespace shmtx::crash
