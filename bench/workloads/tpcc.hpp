// TPC-C-like: the five transactions in the standard mix, on 2 warehouses of the standard size, with
// its skew, remote items and customers, lookups by last name, and 1% of orders rolled back.
//
// Where it departs from TPC-C, whose results these cannot be compared with:
// - There are no terminals, keying or think times, or limits on response time. The figure counts
//   all five transactions, not new orders alone. A worker keeps to one home warehouse.
// - The tables and two indexes share one ordered key space, with a district's rows together. Rows
//   are fixed structs of about the standard sizes, whose text is filler. Money is in cents.
// - Delivery runs at once, as one transaction. It finds a district's oldest order in a row that
//   holds its number, not by a search. History has a key.
// - Customers of one last name are in order of number, not of first name. An order's items are
//   sorted, so that locks are taken in one order.
// - Consistency conditions 1 to 10 and 12 are checked; 11 holds only until the first delivery.
// - Redis is left out: each transaction would have to be written a second time, in Lua.
#pragma once

#include <atomic>

#include "stores/site.hpp"

namespace shmtx::bench::tpcc {

using Id = std::uint32_t;
using Cents = std::int64_t;

inline constexpr Id warehouses = 2;
inline constexpr Id districts = 10;
inline constexpr Cents first_payment = 1000;  ///< By each customer, before the load.

/// Smaller only for `--quick`. Each customer starts with one order.
struct Scale {
  Id items = 100'000;
  Id customers = 3000;

  Id last_names() const { return customers / 3; }
  Id first_undelivered() const { return customers * 7 / 10 + 1; }
};

/// The comments give the numbers that follow in a key. Items are in warehouse 0, and a warehouse's
/// own rows in its district 0.
enum class Relation : std::uint8_t {
  item,  ///< Item.
  warehouse,
  stock,  ///< Item.
  district,
  customer,  ///< Customer.
  next_delivery,
  order_by_customer,  ///< Customer, and the order with its bits flipped, so the newest is first.
  history,            ///< The district's count of payments.
  new_order,          ///< Order.
  order,              ///< Order.
  order_line,         ///< Order, line.
  customer_by_name,   ///< Last name, customer.
};

struct Place {
  Id warehouse = 0;
  Id district = 0;
};

class Key {
 public:
  Key() = default;
  Key(Place place, Relation relation, Id first = 0, Id second = 0)
      : warehouse_(static_cast<std::uint8_t>(place.warehouse)),
        district_(static_cast<std::uint8_t>(place.district)),
        relation_(relation),
        first_(__builtin_bswap32(first)),
        second_(__builtin_bswap32(second)) {}

  Place place() const { return {warehouse_, district_}; }
  Relation relation() const { return relation_; }
  Id first() const { return __builtin_bswap32(first_); }
  Id second() const { return __builtin_bswap32(second_); }

 private:
  std::uint8_t warehouse_ = 0;
  std::uint8_t district_ = 0;
  Relation relation_{};
  std::uint8_t unused_ = 0;
  Id first_ = 0;
  Id second_ = 0;
};
static_assert(std::has_unique_object_representations_v<Key>);

/// Taxes and discounts are in parts of 10,000.
struct Item {
  Cents price;
  std::array<char, 80> text;
};

struct Warehouse {
  Cents year_to_date;
  Cents tax;
  std::array<char, 80> text;
};

struct Stock {
  Id quantity;
  Id year_to_date;
  Id orders;
  Id remote_orders;
  std::array<std::array<char, 24>, districts> district_text;
  std::array<char, 52> text;
};

struct District {
  Cents year_to_date;
  Cents tax;
  Id next_order;
  Id payments;
  std::array<char, 80> text;
};

struct Customer {
  Cents balance;
  Cents paid;
  Cents discount;
  Id payments;
  Id deliveries;
  bool bad_credit;
  std::array<char, 123> text;
  std::array<char, 500> data;
};

struct History {
  Place customer_place;
  Id customer;
  Id date;
  Cents amount;
  std::array<char, 24> text;
};

struct Order {
  Id customer;
  Id date;
  Id carrier;  ///< 0 until it is delivered.
  Id lines;
  Id all_local;
};

struct OrderLine {
  Cents amount;
  Id item;
  Id supplier;
  Id quantity;
  Id delivery_date;  ///< 0 until it is delivered.
  std::array<char, 24> text;
};

/// The value of a row that is all key.
inline constexpr char no_columns = 0;

/// What has been committed since the load, by the workers' own count.
struct Totals {
  std::atomic<std::int64_t> orders;
  std::atomic<std::int64_t> deliveries;
  std::atomic<Cents> paid;
  std::atomic<std::int64_t> quantity;
};

inline Id between(Dice& dice, Id least, Id most) {
  return least + static_cast<Id>(dice.below(most - least + 1));
}

/// Runs one transaction of the mix at each call.
Operation terminal(InteractiveStore& store, const Scale& scale, Id warehouse, Totals& totals);

/// Throws unless the store is consistent, and agrees with the totals.
void check_consistency(Store& store, const Scale& scale, const Totals& totals);

}  // namespace shmtx::bench::tpcc
