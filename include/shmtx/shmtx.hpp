#pragma once

#include <shmtx/coordinator.hpp>
#include <shmtx/error.hpp>
#include <shmtx/limits.hpp>
#include <shmtx/map.hpp>
#include <shmtx/options.hpp>
#include <shmtx/queue.hpp>
#include <shmtx/record.hpp>
#include <shmtx/ref.hpp>
#include <shmtx/region.hpp>
#include <shmtx/resource.hpp>
#include <shmtx/set.hpp>
#include <shmtx/stats.hpp>
#include <shmtx/transaction.hpp>
#include <shmtx/vector.hpp>
#include <shmtx/version.hpp>
