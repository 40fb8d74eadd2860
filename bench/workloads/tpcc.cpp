// The first population of the TPC-C-like workload, and its table. See tpcc.hpp for its departures.
#include "workloads/tpcc.hpp"

#include <numeric>

namespace shmtx::bench {
namespace tpcc {
namespace {

class Population {
 public:
  Population(const Scale& scale, const Site::Add& add) : scale_(scale), add_(add) {}

  void add_all() {
    for (Id item = 1; item <= scale_.items; ++item)
      add({{}, Relation::item, item}, Item{between(dice_, 100, 10'000), text<80>()});
    for (Id warehouse = 1; warehouse <= warehouses; ++warehouse) {
      add({{warehouse}, Relation::warehouse},
          Warehouse{first_payment * scale_.customers * districts, between(dice_, 0, 2000),
                    text<80>()});
      for (Id item = 1; item <= scale_.items; ++item) {
        Stock stock{.quantity = between(dice_, 10, 100), .text = text<52>()};
        for (auto& entry : stock.district_text) entry = text<24>();
        add({{warehouse}, Relation::stock, item}, stock);
      }
      for (Id district = 1; district <= districts; ++district) {
        add_customers({warehouse, district});
        add_orders({warehouse, district});
      }
    }
  }

 private:
  template <class Row>
  void add(const Key& key, const Row& row) const {
    add_(bytes_of(key), bytes_of(row));
  }

  template <std::size_t Size>
  std::array<char, Size> text() {
    std::array<char, Size> filler;
    fill_with_noise(filler, dice_.below(1U << 31));
    return filler;
  }

  void add_customers(Place place) {
    const Id count = scale_.customers;
    add({place, Relation::district},
        District{first_payment * count, between(dice_, 0, 2000), count + 1, count, text<80>()});
    for (Id id = 1; id <= count; ++id) {
      add({place, Relation::customer, id},
          Customer{-first_payment, first_payment, between(dice_, 0, 5000), 1, 0,
                   dice_.below(10) == 0, text<123>(), text<500>()});
      add({place, Relation::history, id}, History{place, id, 1, first_payment, text<24>()});
      const Id names = scale_.last_names();
      const Id name =
          id <= names ? id - 1 : (between(dice_, 0, 255) | between(dice_, 0, names - 1)) % names;
      add({place, Relation::customer_by_name, name, id}, no_columns);
    }
  }

  void add_orders(Place place) {
    add({place, Relation::next_delivery}, scale_.first_undelivered());
    std::vector<Id> customers(scale_.customers);
    std::iota(customers.begin(), customers.end(), 1);
    for (Id id = 1; id <= scale_.customers; ++id) {
      std::swap(customers[id - 1], customers[between(dice_, id, scale_.customers) - 1]);
      const bool delivered = id < scale_.first_undelivered();
      const Order order{customers[id - 1], 1, delivered ? between(dice_, 1, 10) : 0,
                        between(dice_, 5, 15), 1};
      add({place, Relation::order, id}, order);
      add({place, Relation::order_by_customer, order.customer, ~id}, no_columns);
      if (!delivered) add({place, Relation::new_order, id}, no_columns);
      for (Id line = 1; line <= order.lines; ++line) {
        add({place, Relation::order_line, id, line},
            OrderLine{delivered ? 0 : between(dice_, 1, 999'999), between(dice_, 1, scale_.items),
                      place.warehouse, 5, delivered ? 1U : 0U, text<24>()});
      }
    }
  }

  const Scale& scale_;
  const Site::Add& add_;
  Dice dice_{1};
};

class Company {
 public:
  Company(const Product& product, const Plan& plan)
      : scale_(plan.quick ? Scale{200, 30} : Scale{}),
        site_(product, plan, false,
              [&](const Site::Add& add) { Population{scale_, add}.add_all(); }) {}

  /// Many workers would take too long to read everything first, so they warm up for longer.
  Figures run(std::size_t workers, bool sync, Seconds window) const {
    const test::Shared<std::atomic<Id>> joined;
    return site_.run(
        {.workers = workers,
         .window = window,
         .warm_up = sync ? window : window / 4,
         .time_each = sync},
        sync, !sync,
        [&](Store& store) {
          return terminal(dynamic_cast<InteractiveStore&>(store), scale_,
                          1 + (*joined)++ % warehouses, *totals_);
        },
        [&](Store& store) { check_consistency(store, scale_, *totals_); });
  }

 private:
  Scale scale_;
  Site site_;
  test::Shared<Totals> totals_;
};

}  // namespace
}  // namespace tpcc

Table tpcc_table(const Plan& plan) {
  Table table{"TPC-C-like", plan.turns(3), {}};
  std::vector<std::pair<const char*, std::shared_ptr<tpcc::Company>>> companies;
  for (const Product& product : products) {
    if (product.kind != Product::Kind::server && plan.wants(product.name))
      companies.emplace_back(product.name, std::make_shared<tpcc::Company>(product, plan));
  }
  for (const bool sync : {false, true}) {
    for (const auto& [name, company] : companies) {
      table.cells.push_back(
          {sync ? "sync, 16 processes" : "deferred, 2 processes", name,
           [plan, sync, at = company] { return at->run(sync ? 16 : 2, sync, plan.window(0.75)); }});
    }
  }
  return table;
}

}  // namespace shmtx::bench
