# Each target with the number of inputs for a short run. `./dev fuzz` reads the list.
set(targets changes:100000 branch_record:100000 region_files:600 wire:20000
            decision_log:10000 recovery_info:30000 memory_record:30000 record:100000 load:10000 json:40000)

set(runs "")
foreach(entry IN LISTS targets)
  string(REGEX REPLACE ":.*" "" name ${entry})
  if(SHMTX_BUILD_FUZZERS)
    add_executable(fuzz_${name} ${name}.cpp)
    target_link_options(fuzz_${name} PRIVATE -fsanitize=fuzzer)
  else()
    # Never built. This lets the lint see the source.
    add_library(fuzz_${name} OBJECT EXCLUDE_FROM_ALL ${name}.cpp)
  endif()
  target_link_libraries(fuzz_${name} PRIVATE shmtx_internals)
  shmtx_strict_warnings(fuzz_${name})
  string(APPEND runs "${entry}\n")
endforeach()
target_link_libraries(fuzz_recovery_info PRIVATE shmtx::xa)
target_link_libraries(fuzz_load PRIVATE shmtx_dump)
target_link_libraries(fuzz_json PRIVATE shmtx_dump)
file(WRITE ${PROJECT_BINARY_DIR}/fuzz-targets "${runs}")
