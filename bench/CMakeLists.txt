find_package(benchmark REQUIRED)
find_package(CLI11 REQUIRED)
find_package(nlohmann_json REQUIRED)
find_package(SQLite3 REQUIRED)
foreach(peer lmdb db rocksdb hiredis)
  find_library(${peer}_library ${peer} REQUIRED)
endforeach()

# What is timed.
add_library(shmtx_benchmarks OBJECT
  load.cpp commits.cpp concurrency.cpp crowds.cpp disk.cpp global.cpp latch.cpp records.cpp scale.cpp
  sessions.cpp
  peers/bank.cpp peers/berkeley_db.cpp peers/lmdb.cpp peers/rocksdb.cpp peers/shmtx.cpp
  peers/sqlite.cpp peers/redis.cpp peers/redis_connection.cpp
  stores/berkeley_db.cpp stores/lmdb.cpp stores/redis.cpp stores/rocksdb.cpp stores/shmtx.cpp
  stores/site.cpp stores/sqlite.cpp stores/store.cpp
  workloads/tpcc.cpp workloads/tpcc_consistency.cpp workloads/tpcc_transactions.cpp workloads/ycsb.cpp)
target_include_directories(shmtx_benchmarks PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
target_link_libraries(shmtx_benchmarks PUBLIC shmtx_test_support benchmark::benchmark SQLite::SQLite3
                      ${lmdb_library} ${db_library} ${rocksdb_library} ${hiredis_library})
target_compile_definitions(shmtx_benchmarks PRIVATE SHMTX_COMMAND="$<TARGET_FILE:shmtx_command>")
shmtx_strict_warnings(shmtx_benchmarks)

add_executable(shmtx_bench main.cpp results.cpp report.cpp charts.cpp)
target_link_libraries(shmtx_bench PRIVATE shmtx_benchmarks CLI11::CLI11 nlohmann_json::nlohmann_json)
target_compile_options(shmtx_bench PRIVATE -O0)
add_dependencies(shmtx_bench shmtx_command)
shmtx_strict_warnings(shmtx_bench)
