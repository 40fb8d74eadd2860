find_package(Threads REQUIRED)
find_package(Boost 1.74 REQUIRED)
find_package(TBB REQUIRED)
find_package(fmt REQUIRED)
find_package(PkgConfig REQUIRED)
pkg_check_modules(shmtx_uring REQUIRED IMPORTED_TARGET GLOBAL liburing)
pkg_check_modules(shmtx_xxhash REQUIRED IMPORTED_TARGET GLOBAL libxxhash)

set(SHMTX_LIBRARIES Threads::Threads TBB::tbb fmt::fmt PkgConfig::shmtx_uring
                    PkgConfig::shmtx_xxhash)
