// Not part of any program. A test compiles it, and expects a warning from each of the four calls.
#include <shmtx/shmtx.hpp>

struct Label {
  int number;
  std::string_view text;
};

void store_labels(shmtx::Transaction& tx) {
  tx.root<Label>("one");
  tx.create(Label{});
  shmtx::Map<int, Label>::root(tx, "many");
  shmtx::Queue<Label>::create(tx);
}
