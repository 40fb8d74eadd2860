// Random trees of nested and parallel children, against a model that copies its whole state.
#include <map>
#include <numeric>

#include "support/property.hpp"
#include "support/region_test.hpp"

namespace shmtx::test {
namespace {

SUITE_FOR_EACH_STRATEGY(Trees);

struct Node {
  enum class Kind : std::uint8_t { mix, destroy, act, nested, parallel, or_else };
  enum class End : std::uint8_t { commit, abort, abort_if_odd };

  Kind kind;
  End end;
  int target;
  int source;
  std::vector<Node> children;
};

std::ostream& operator<<(std::ostream& out, const Node& node) {
  out << "(" << static_cast<int>(node.kind) << static_cast<int>(node.end) << node.target
      << node.source;
  for (const Node& child : node.children) out << child;
  return out << ")";
}

Node any_tree(int depth) {
  Node node{static_cast<Node::Kind>(*between(0, depth > 0 ? 6 : 3)),
            static_cast<Node::End>(std::max(*between(-2, 3), 0)),
            *between(0, 5),
            *between(0, 5),
            {}};
  if (node.kind >= Node::Kind::nested) {
    for (int count = *between(1, 5); count > 0; --count)
      node.children.push_back(any_tree(depth - 1));
  }
  return node;
}

struct ModelState {
  std::map<int, Number> objects;
  std::vector<const Node*> actions;

  Number get(int key) const { return objects.contains(key) ? objects.at(key) : 0; }
};

Number mixed(Number target, Number source) { return (target * 31 + source * 7 + 1) % 1'000'003; }

/// The model runs parallel siblings in order.
class Trial {
 public:
  void run(Transaction& tx, const Node& node) {
    const std::string target = std::to_string(node.target);
    switch (node.kind) {
      case Node::Kind::mix:
        at(tx, target) = mixed(get(tx, target), get(tx, std::to_string(node.source)));
        return;
      case Node::Kind::destroy:
        if (const auto ref = tx.find<Number>(target)) tx.destroy(*ref);
        return;
      case Node::Kind::act:
        return tx.on_commit([this, &node] { acted.push_back(&node); });
      case Node::Kind::nested:
        return catching(
            [&] { tx.nested([&](Transaction& child) { run_all(child, node, false); }); });
      case Node::Kind::or_else:
        return tx.or_else([&](Transaction& child) { run_all(child, node, true); },
                          [&](Transaction& child) { at(child, target) = 5; });
      case Node::Kind::parallel:
        return catching([&] {
          tx.parallel_for(node.children.size(), [&](Transaction& child, std::size_t i) {
            run(child, node.children[i]);
            if (node.end == Node::End::abort && i == 0) throw Abort{};
          });
        });
    }
  }

  void model(ModelState& state, const Node& node) const {
    if (node.kind == Node::Kind::mix)
      state.objects[node.target] = mixed(state.get(node.target), state.get(node.source));
    if (node.kind == Node::Kind::destroy) state.objects.erase(node.target);
    if (node.kind == Node::Kind::act) state.actions.push_back(&node);
    if (node.kind < Node::Kind::nested) return;

    std::vector<const Node*> order(node.children.size());
    std::iota(order.begin(), order.end(), node.children.data());
    if (node.kind == Node::Kind::parallel) {
      if (node.end == Node::End::abort) order.erase(order.begin());
    } else if (aborts(node, state.get(node.source))) {
      if (node.kind == Node::Kind::or_else) state.objects[node.target] = 5;
      return;
    }
    for (const Node* child : order) model(state, *child);
  }

  std::vector<const Node*> acted;

 private:
  static bool aborts(const Node& node, Number source) {
    return node.end == Node::End::abort || (node.end == Node::End::abort_if_odd && source % 2 == 1);
  }

  static void catching(const std::function<void()>& work) {
    try {
      work();
    } catch (const Abort&) {
      // The parent goes on.
    }
  }

  void run_all(Transaction& tx, const Node& node, bool by_retry) {
    const Number source = get(tx, std::to_string(node.source));
    for (const Node& child : node.children) run(tx, child);
    if (!aborts(node, source)) return;
    if (by_retry) tx.retry();
    throw Abort{};
  }
};

TEST_P(Trees, AgreeWithAModelThatRunsThemOneAtATime) {
  const Region region = open();
  check_property(sanitized ? 60 : 300, [&] {
    const Node tree{Node::Kind::nested, Node::End::commit, 0, 0, {any_tree(4), any_tree(4)}};
    RC_LOG() << tree;
    const auto objects_in = [](const View& view) {
      std::map<int, Number> objects;
      for (int key = 0; key < 5; ++key) {
        if (const auto ref = view.find<Number>(std::to_string(key))) objects[key] = view.read(*ref);
      }
      return objects;
    };
    ModelState expected{region.read(objects_in), {}};
    Trial trial;
    region.atomically({.durability = Durability::deferred,
                       .concurrency = static_cast<Concurrency>(*between(0, 2))},
                      [&](Transaction& tx) { trial.run(tx, tree); });
    trial.model(expected, tree);
    RC_ASSERT(region.read(objects_in) == expected.objects);
    RC_ASSERT(trial.acted == expected.actions);
  });
  EXPECT_THAT(audit(region), IsEmpty());
}

}  // namespace
}  // namespace shmtx::test
