// The settings of Berkeley DB that every workload shares.
#pragma once

#include <db.h>

#include "support/scratch.hpp"

namespace shmtx::bench {

/// Opens an environment whose sizes have been set. `check` is given the status of each call.
inline void open_berkeley_db_environment(DB_ENV* environment, const test::Scratch& scratch,
                                         void (*check)(int)) {
  check(environment->set_lk_detect(environment, DB_LOCK_MINWRITE));
  check(environment->log_set_config(environment, DB_LOG_AUTO_REMOVE | DB_LOG_ZERO, 1));
  // The cache and the locks are in shared memory, so that the kernel never writes them back.
  const std::filesystem::path files = std::filesystem::absolute(scratch.path());
  check(environment->set_data_dir(environment, files.c_str()));
  check(environment->set_lg_dir(environment, files.c_str()));
  check(environment->open(environment, scratch.memory_dir().c_str(),
                          DB_CREATE | DB_INIT_LOCK | DB_INIT_LOG | DB_INIT_MPOOL | DB_INIT_TXN,
                          0600));
}

}  // namespace shmtx::bench
