#pragma once

#include <array>
#include <string_view>

#include <shmtx/options.hpp>

namespace shmtx::detail {

inline constexpr std::array every_strategy{Strategy::automatic, Strategy::wal,
                                           Strategy::intention_list, Strategy::shadow_paging};

/// The names of the public enumerators. Any other value is `misuse`.
std::string_view name_of(Strategy strategy);
std::string_view name_of(DeadlockPolicy policy);

}  // namespace shmtx::detail
