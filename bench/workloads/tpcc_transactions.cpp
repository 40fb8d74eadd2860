// The five transactions of the TPC-C-like workload. See tpcc.hpp for its departures.
//
// Each draws its input first, since its body can run more than once. A writer uses `get` and `scan`
// only for columns that never change.
#include <benchmark/benchmark.h>

#include "workloads/tpcc.hpp"

namespace shmtx::bench::tpcc {
namespace {

constexpr Id today = 2;

template <class Row>
Row select(Operations& tx, const Key& key) {
  return from_bytes<Row>(tx.get(bytes_of(key)).value());
}

template <class Row>
void store_row(Operations& tx, const Key& key, const Row& row) {
  tx.put(bytes_of(key), bytes_of(row));
}

/// Gives the row as it now is.
template <class Row, class Change>
Row update(Operations& tx, const Key& key, Change change) {
  Row row = from_bytes<Row>(tx.get_for_update(bytes_of(key)).value());
  change(row);
  store_row(tx, key, row);
  return row;
}

/// The rows whose first number is from `from` to `to`, while `visit` returns true.
template <class Visit>
void select_range(Operations& tx, Place place, Relation relation, Id from, Id to, Visit visit) {
  auto each = [&](std::string_view key, std::string_view value) {
    return visit(from_bytes<Key>(key), value);
  };
  tx.scan(bytes_of(Key{place, relation, from}), bytes_of(Key{place, relation, to + 1}), each);
}

/// TPC-C's NURand.
Id skewed(Dice& dice, Id mask, Id least, Id most) {
  constexpr Id shift = 101;
  return ((between(dice, 0, mask) | between(dice, least, most)) + shift) % (most - least + 1) +
         least;
}

class Terminal {
 public:
  Terminal(InteractiveStore& store, const Scale& scale, Id home, Totals& totals)
      : store_(store), scale_(scale), home_(home), totals_(totals) {}

  void operator()(Dice& dice) {
    const Place place{home_, between(dice, 1, districts)};
    const std::size_t choice = dice.below(100);
    if (choice < 45) return new_order(dice, place);
    if (choice < 88) return payment(dice, place);
    if (choice < 92) return order_status(dice, place);
    if (choice < 96) return delivery(dice);
    stock_level(dice, place);
  }

 private:
  struct Wanted {
    Id item;
    Id supplier;
    Id quantity;

    auto operator<=>(const Wanted&) const = default;
  };

  struct Who {
    bool by_name;
    Id number;
  };

  Id other_warehouse(Dice& dice) const {
    return (home_ + between(dice, 0, warehouses - 2)) % warehouses + 1;
  }

  Who draw_customer(Dice& dice) const {
    if (dice.below(100) < 60) return {true, skewed(dice, 255, 0, scale_.last_names() - 1)};
    return {false, skewed(dice, 1023, 1, scale_.customers)};
  }

  Id find_customer(Operations& tx, Place place, Who who) {
    if (!who.by_name) return who.number;
    ids_.clear();
    select_range(tx, place, Relation::customer_by_name, who.number, who.number, [&](Key key, auto) {
      ids_.push_back(key.second());
      return true;
    });
    return ids_.at((ids_.size() - 1) / 2);
  }

  void new_order(Dice& dice, Place place) {
    Order order{skewed(dice, 1023, 1, scale_.customers), today, 0, between(dice, 5, 15), 1};
    wanted_.resize(order.lines);
    for (Wanted& line : wanted_) {
      line = {skewed(dice, 8191, 1, scale_.items),
              dice.below(100) == 0 ? other_warehouse(dice) : home_, between(dice, 1, 10)};
      if (line.supplier != home_) order.all_local = 0;
    }
    std::ranges::sort(wanted_);
    const bool valid = dice.below(100) != 0;
    if (!valid) wanted_.back().item = scale_.items + 1;

    store_.transact(Access::writes, [&](Operations& tx) {
      const Cents tax = select<Warehouse>(tx, {{home_}, Relation::warehouse}).tax;
      const auto district = update<District>(tx, {place, Relation::district},
                                             [](District& row) { ++row.next_order; });
      const Id id = district.next_order - 1;
      const Cents discount =
          select<Customer>(tx, {place, Relation::customer, order.customer}).discount;
      store_row(tx, {place, Relation::order_by_customer, order.customer, ~id}, no_columns);
      store_row(tx, {place, Relation::new_order, id}, no_columns);
      store_row(tx, {place, Relation::order, id}, order);
      Cents total = 0;
      Id number = 0;
      for (const Wanted& line : wanted_) {
        const auto item = tx.get(bytes_of(Key{{}, Relation::item, line.item}));
        if (!item) return false;
        const Cents amount = from_bytes<Item>(*item).price * line.quantity;
        const auto stock =
            update<Stock>(tx, {{line.supplier}, Relation::stock, line.item}, [&](Stock& row) {
              row.quantity =
                  row.quantity + (row.quantity < line.quantity + 10 ? 91 : 0) - line.quantity;
              row.year_to_date += line.quantity;
              ++row.orders;
              if (line.supplier != home_) ++row.remote_orders;
            });
        store_row(tx, {place, Relation::order_line, id, ++number},
                  OrderLine{amount, line.item, line.supplier, line.quantity, 0,
                            stock.district_text[place.district - 1]});
        total += amount;
      }
      benchmark::DoNotOptimize(total * (10'000 - discount) * (10'000 + tax + district.tax));
      return true;
    });
    if (!valid) return;
    std::int64_t quantity = 0;
    for (const Wanted& line : wanted_) quantity += line.quantity;
    ++totals_.orders;
    totals_.quantity += quantity;
  }

  void payment(Dice& dice, Place place) {
    const Place theirs =
        dice.below(100) < 85 ? place : Place{other_warehouse(dice), between(dice, 1, districts)};
    const Who who = draw_customer(dice);
    const Cents amount = between(dice, 100, 500'000);
    store_.transact(Access::writes, [&](Operations& tx) {
      History history{theirs, find_customer(tx, theirs, who), today, amount, {}};
      const auto warehouse = update<Warehouse>(tx, {{home_}, Relation::warehouse},
                                               [&](Warehouse& row) { row.year_to_date += amount; });
      const auto district = update<District>(tx, {place, Relation::district}, [&](District& row) {
        row.year_to_date += amount;
        ++row.payments;
      });
      std::copy_n(district.text.begin(), 10,
                  std::copy_n(warehouse.text.begin(), 10, history.text.begin()));
      update<Customer>(tx, {theirs, Relation::customer, history.customer}, [&](Customer& row) {
        row.balance -= amount;
        row.paid += amount;
        ++row.payments;
        if (!row.bad_credit) return;
        std::shift_right(row.data.begin(), row.data.end(), sizeof history);
        std::ranges::copy(bytes_of(history), row.data.begin());
      });
      store_row(tx, {place, Relation::history, district.payments}, history);
      return true;
    });
    totals_.paid += amount;
  }

  void order_status(Dice& dice, Place place) {
    const Who who = draw_customer(dice);
    store_.transact(Access::consistent_reads, [&](Operations& tx) {
      const Id customer = find_customer(tx, place, who);
      benchmark::DoNotOptimize(select<Customer>(tx, {place, Relation::customer, customer}));
      Id id = 0;
      select_range(tx, place, Relation::order_by_customer, customer, customer, [&](Key key, auto) {
        id = ~key.second();
        return false;
      });
      const auto order = select<Order>(tx, {place, Relation::order, id});
      Id agreeing = 0;
      select_range(tx, place, Relation::order_line, id, id, [&](Key, std::string_view value) {
        if ((from_bytes<OrderLine>(value).delivery_date == 0) == (order.carrier == 0)) ++agreeing;
        return true;
      });
      if (order.customer != customer || agreeing != order.lines)
        require(false, "an order is whole");
      return true;
    });
  }

  void delivery(Dice& dice) {
    const Id carrier = between(dice, 1, 10);
    std::int64_t delivered = 0;
    store_.transact(Access::writes, [&](Operations& tx) {
      delivered = 0;
      for (Id district = 1; district <= districts; ++district)
        delivered += deliver_oldest(tx, {home_, district}, carrier) ? 1 : 0;
      return true;
    });
    totals_.deliveries += delivered;
  }

  static bool deliver_oldest(Operations& tx, Place place, Id carrier) {
    const Key next{place, Relation::next_delivery};
    const Id id = from_bytes<Id>(tx.get_for_update(bytes_of(next)).value());
    const Key waiting{place, Relation::new_order, id};
    if (!tx.get_for_update(bytes_of(waiting))) return false;
    tx.erase(bytes_of(waiting));
    store_row(tx, next, id + 1);
    const auto order =
        update<Order>(tx, {place, Relation::order, id}, [&](Order& row) { row.carrier = carrier; });
    Cents total = 0;
    for (Id line = 1; line <= order.lines; ++line) {
      update<OrderLine>(tx, {place, Relation::order_line, id, line}, [&](OrderLine& row) {
        row.delivery_date = today;
        total += row.amount;
      });
    }
    update<Customer>(tx, {place, Relation::customer, order.customer}, [&](Customer& row) {
      row.balance += total;
      ++row.deliveries;
    });
    return true;
  }

  // TPC-C asks only that this one sees committed data.
  void stock_level(Dice& dice, Place place) {
    const Id threshold = between(dice, 10, 20);
    store_.transact(Access::committed_reads, [&](Operations& tx) {
      const Id next = select<District>(tx, {place, Relation::district}).next_order;
      ids_.clear();
      select_range(tx, place, Relation::order_line, next - 20, next - 1,
                   [&](Key, std::string_view value) {
                     ids_.push_back(from_bytes<OrderLine>(value).item);
                     return true;
                   });
      if (ids_.size() < 100) require(false, "the last 20 orders have their lines");
      std::ranges::sort(ids_);
      ids_.erase(std::unique(ids_.begin(), ids_.end()), ids_.end());
      benchmark::DoNotOptimize(std::ranges::count_if(ids_, [&](Id item) {
        return select<Stock>(tx, {{home_}, Relation::stock, item}).quantity < threshold;
      }));
      return true;
    });
  }

  InteractiveStore& store_;
  const Scale& scale_;
  Id home_;
  Totals& totals_;
  std::vector<Wanted> wanted_;
  std::vector<Id> ids_;
};

}  // namespace

Operation terminal(InteractiveStore& store, const Scale& scale, Id warehouse, Totals& totals) {
  return Terminal{store, scale, warehouse, totals};
}

}  // namespace shmtx::bench::tpcc
