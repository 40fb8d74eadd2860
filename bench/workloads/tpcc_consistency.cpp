// The consistency conditions of TPC-C's clause 3.3.2, by their numbers there, from one pass over
// the store in the order of its keys.
#include "workloads/tpcc.hpp"

namespace shmtx::bench::tpcc {
namespace {

struct CustomerAudit {
  Cents balance = 0;
  Cents paid = 0;
  Cents history = 0;
  Cents delivered = 0;
};

struct OrderAudit {
  Order order{};
  bool is_new = false;
  Id lines = 0;
};

struct DistrictAudit {
  District district{};
  Id next_delivery = 0;
  Cents history = 0;
  std::map<Id, CustomerAudit> customers;
  std::map<Id, OrderAudit> orders;
};

class Audit {
 public:
  void add(const Key& key, std::string_view value) {
    DistrictAudit& here = at(key.place());
    switch (key.relation()) {
      case Relation::warehouse:
        year_to_date_.at(key.place().warehouse) = from_bytes<Warehouse>(value).year_to_date;
        break;
      case Relation::stock:
        quantity_ += from_bytes<Stock>(value).year_to_date;
        break;
      case Relation::district:
        here.district = from_bytes<District>(value);
        break;
      case Relation::customer:
        here.customers[key.first()].balance = from_bytes<Customer>(value).balance;
        here.customers[key.first()].paid = from_bytes<Customer>(value).paid;
        break;
      case Relation::next_delivery:
        here.next_delivery = from_bytes<Id>(value);
        break;
      case Relation::history: {
        const auto history = from_bytes<History>(value);
        here.history += history.amount;
        at(history.customer_place).customers[history.customer].history += history.amount;
        break;
      }
      case Relation::new_order:
        here.orders[key.first()].is_new = true;
        break;
      case Relation::order:
        here.orders[key.first()].order = from_bytes<Order>(value);
        break;
      case Relation::order_line:
        add_line(here, here.orders[key.first()], from_bytes<OrderLine>(value));
        break;
      default:
        break;
    }
  }

  void check(const Scale& scale, const Totals& totals) {
    std::int64_t orders = 0;
    std::int64_t deliveries = 0;
    Cents paid = 0;
    for (Id warehouse = 1; warehouse <= warehouses; ++warehouse) {
      Cents sum = 0;
      for (Id district = 1; district <= districts; ++district) {
        const DistrictAudit& here = at({warehouse, district});
        check_district(here);
        require(here.customers.size() == scale.customers, "every customer is there");
        sum += here.district.year_to_date;
        orders += here.district.next_order - scale.customers - 1;
        deliveries += here.next_delivery - scale.first_undelivered();
      }
      require(sum == year_to_date_[warehouse], "1 and 8: a warehouse has its districts' takings");
      paid += sum - first_payment * scale.customers * districts;
    }
    require(orders == totals.orders && deliveries == totals.deliveries && paid == totals.paid &&
                quantity_ == totals.quantity,
            "the store has what was committed, and nothing that was rolled back");
  }

 private:
  DistrictAudit& at(Place place) { return districts_.at(place.warehouse).at(place.district); }

  static void add_line(DistrictAudit& here, OrderAudit& audit, const OrderLine& line) {
    ++audit.lines;
    if ((line.delivery_date == 0) != (audit.order.carrier == 0))
      require(false, "7: lines are delivered with their order");
    if (line.delivery_date != 0) here.customers[audit.order.customer].delivered += line.amount;
  }

  static void check_district(const DistrictAudit& here) {
    require(here.district.year_to_date == here.history,
            "9: a district's takings are its history's");
    require(here.orders.size() == here.district.next_order - 1 &&
                here.orders.rbegin()->first == here.district.next_order - 1,
            "2: the orders end where the district says");
    for (const auto& [id, audit] : here.orders) {
      require(audit.is_new == (id >= here.next_delivery),
              "2 and 3: the new orders are the last ones");
      require(audit.is_new == (audit.order.carrier == 0), "5: only new orders have no carrier");
      require(audit.lines > 0 && audit.lines == audit.order.lines,
              "4 and 6: an order has its lines");
    }
    for (const auto& [id, audit] : here.customers) {
      require(audit.balance == audit.delivered - audit.history,
              "10: a balance agrees with history");
      require(audit.balance + audit.paid == audit.delivered, "12: a balance agrees with payments");
    }
  }

  std::array<std::array<DistrictAudit, districts + 1>, warehouses + 1> districts_;
  std::array<Cents, warehouses + 1> year_to_date_{};
  std::int64_t quantity_ = 0;
};

}  // namespace

void check_consistency(Store& store, const Scale& scale, const Totals& totals) {
  Audit audit;
  for_each_entry(store, [&](std::string_view key, std::string_view value) {
    audit.add(from_bytes<Key>(key), value);
  });
  audit.check(scale, totals);
}

}  // namespace shmtx::bench::tpcc
