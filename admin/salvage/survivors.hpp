// The objects of a damaged region, which the repairs read and change before they are copied.
#pragma once

#include <deque>
#include <vector>

#include "admin/backup.hpp"
#include "admin/salvage/loss.hpp"
#include "admin/salvage/proved_state.hpp"

namespace shmtx::detail {

/// One entry of the object table.
struct Survivor {
  enum class State : std::uint8_t {
    free,
    whole,
    damaged,  ///< The entry is proved, and not all of the object's bytes are.
    unknown,  ///< The entry is lost. It may or may not have had an object.
  };

  ObjectId id;
  TypeTag type{0};
  std::byte* bytes = nullptr;
  State state = State::free;
  bool claimed = false;  ///< Its owner has been found, and answers for reporting its loss.
  bool changed = false;  ///< By a repair.

  bool is_whole() const { return state == State::whole; }

  /// Whether its type and file address are known.
  bool is_located() const { return is_whole() || state == State::damaged; }

  /// Whether it is of no use without an owner, as a part of a container is, and none has claimed
  /// it.
  bool is_orphan() const;
};

class Survivors {
 public:
  /// Every file address is a multiple of this.
  static constexpr std::uint64_t data_alignment = 16;

  /// Borrows the state, and makes repairs in its data space.
  explicit Survivors(ProvedState& state);

  /// By index. Adding to them moves none.
  std::deque<Survivor>& all() { return entries_; }

  /// Null unless the object is located. What a prepared branch has created is not found either,
  /// since it is no part of any name or container yet.
  Survivor* find(ObjectId id);
  Survivor* find(ObjectId id, const ObjectType& type);
  bool is_whole(ObjectId id);

  /// Whether this may be the id of an object whose entry is lost.
  bool is_unknown(ObjectId id) const;
  bool has_unknown_entries() const { return !owned_.empty(); }

  /// Every located object that is not pending and for which `matches(type)` holds.
  std::vector<Survivor*> select(FunctionRef<bool(TypeTag)> matches);
  std::vector<Survivor*> of_type(const ObjectType& type);

  bool is_proved(const Survivor& object, std::size_t offset, std::size_t length) const;

  /// Unset unless there is such an object and those bytes of it are proved.
  template <class T>
  std::optional<T> read(const Survivor* object, std::size_t offset = 0) const {
    if (object == nullptr || !is_proved(*object, offset, sizeof(T))) return std::nullopt;
    return load<T>(object->bytes + offset);
  }

  /// Marks a located or unknown entry as owned. Returns false if it was already.
  bool claim(ObjectId id);

  /// Fills in a lost entry. The bytes at `file_address` must be proved.
  void locate(ObjectId id, TypeTag type, std::uint64_t file_address);

  /// Makes an object whole, for the caller to fill in. Its unproved bytes are zeros.
  std::byte* rewrite(Survivor& object);

  /// A new object of zeros, already claimed, at an index that no `Ref` has.
  Survivor& create(TypeTag type);

  /// Does nothing unless the object can be found.
  void drop(ObjectId id);
  static void drop(Survivor& object);

  /// Calls `visit(address)` for each place in the data space where an object whose entry is lost
  /// could start. Its bytes are still there, among those of objects that were destroyed.
  void for_each_unowned_place(FunctionRef<void(std::uint64_t)> visit) const;
  const ProvedSpace& data() const { return data_; }

  /// Whether a container whose header has lost its entry might lead to an unclaimed object of this
  /// type. If not, every such object belongs to a container that is known.
  bool may_hide_owner(FunctionRef<bool(TypeTag)> is_part);

  CopiedEntry copied(ObjectIndex index) const;

  std::vector<Loss> losses;

 private:
  Survivor read_entry(const ProvedSpace& table, std::uint32_t index) const;
  void map_addresses();
  /// How many slots a map's inner node there has, if the bytes and its children bear one out.
  std::size_t inner_node_slots_at(std::uint64_t address);

  ProvedSpace& data_;
  std::deque<Survivor> entries_;
  std::deque<std::vector<std::byte>> created_;
  std::uint32_t generation_past_lost_ = 0;

  // These two are empty unless an entry is lost.
  std::vector<bool> owned_;       ///< For each 16 bytes of data: whether a known object has them.
  std::vector<bool> headerless_;  ///< For each page: whether its pieces are too large for headers.
};

}  // namespace shmtx::detail
