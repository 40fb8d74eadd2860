find_package(Threads REQUIRED)
find_package(Boost 1.74 REQUIRED)
find_package(TBB 2021.5 REQUIRED)
find_package(fmt 8.1 REQUIRED)
find_package(PkgConfig REQUIRED)
# The pkg-config file of liburing 2.1 may call itself 2.0.
pkg_check_modules(shmtx_uring REQUIRED IMPORTED_TARGET GLOBAL liburing>=2.0)
pkg_check_modules(shmtx_xxhash REQUIRED IMPORTED_TARGET GLOBAL libxxhash>=0.8.0)

set(SHMTX_LIBRARIES Threads::Threads TBB::tbb fmt::fmt PkgConfig::shmtx_uring
                    PkgConfig::shmtx_xxhash)
