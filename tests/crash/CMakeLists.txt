find_package(CLI11 REQUIRED)

set(SHMTX_CRASH_WORKLOADS "" CACHE STRING "More source files of workloads for the crash harness")

add_library(shmtx_crash_support STATIC
  actors.cpp death.cpp faulty_device.cpp flaky_disk.cpp fuse_file.cpp history.cpp life.cpp
  loop_volume.cpp report.cpp restarting_server.cpp round.cpp simulated_disk.cpp simulated_file.cpp
  simulated_life.cpp)
target_link_libraries(shmtx_crash_support PUBLIC shmtx_test_support)
target_compile_options(shmtx_crash_support PRIVATE $<$<CONFIG:Release>:-O1>)
shmtx_strict_warnings(shmtx_crash_support)

# ThreadSanitizer cannot follow the harness across processes, or through its forks.
if(CMAKE_CXX_FLAGS MATCHES "sanitize=thread")
  return()
endif()

add_executable(crash_harness main.cpp
  scenarios/death_operations.cpp scenarios/disk_faults.cpp scenarios/exhaustive_death.cpp
  scenarios/file_damage.cpp
  scenarios/file_system_faults.cpp scenarios/global_death.cpp scenarios/global_disk_faults.cpp
  scenarios/global_power_cuts.cpp scenarios/histories.cpp
  scenarios/late_write.cpp scenarios/power_cuts.cpp scenarios/storms.cpp
  workloads/bank.cpp workloads/churn.cpp workloads/containers.cpp workloads/records.cpp
  workloads/tickets.cpp ${SHMTX_CRASH_WORKLOADS})
target_link_libraries(crash_harness PRIVATE shmtx_crash_support CLI11::CLI11)
target_compile_options(crash_harness PRIVATE -O0)
shmtx_strict_warnings(crash_harness)
if(SHMTX_CRASH_WORKLOADS)
  set_source_files_properties(${SHMTX_CRASH_WORKLOADS} PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
endif()

if(NOT CMAKE_BUILD_TYPE STREQUAL Release)
  # Under AddressSanitizer the harness is slow, and runs a sample of its rounds.
  foreach(run disk-fault:4 disk-fault:6 file-damage:5 history:0 kill-storm:12 kill-storm:17
              kill-storm:24 power-cut:4 power-cut:6 power-cut:15 stop-storm:9 global-death:0
              global-death:5 global-death:10 global-disk-fault:2 global-power-cut:1)
    string(REPLACE ":" ";--round;" arguments ${run})
    add_test(NAME Crash.${run} COMMAND crash_harness --quick --seed 1 --scenario ${arguments})
    set_tests_properties(Crash.${run} PROPERTIES LABELS harness)
  endforeach()
  return()
endif()

foreach(scenario disk-fault exhaustive-death ext4-fault file-damage global-death global-disk-fault
                 global-power-cut history kill-storm late-write power-cut stop-storm xfs-fault)
  add_test(NAME Crash.${scenario}
           COMMAND crash_harness --quick --seconds 0 --seed 1 --scenario ${scenario})
  set_tests_properties(Crash.${scenario} PROPERTIES LABELS harness PROCESSORS 3
                       SKIP_REGULAR_EXPRESSION "SKIPPED: ")
endforeach()

# A sample for the quick run, which leaves out the labels.
foreach(scenario kill-storm power-cut)
  add_test(NAME CrashSample.${scenario}
           COMMAND crash_harness --quick --seed 2 --scenario ${scenario} --round 0)
endforeach()

# Each planted bug must be caught, and for the right reason.
function(shmtx_planted bug scenario reason)
  add_test(NAME Planted.${bug}
           COMMAND crash_harness --quick --seconds 200 --seed 1 --scenario ${scenario} --plant ${bug})
  set_tests_properties(Planted.${bug} PROPERTIES LABELS planted
                       PASS_REGULAR_EXPRESSION "(${reason}).*was caught")
endfunction()

shmtx_planted(dropped-force power-cut "turns, not|is damaged")
shmtx_planted(dropped-directory-sync power-cut "turns, not|is missing")
shmtx_planted(skipped-validation history "no serial order fits")
shmtx_planted(skipped-fence late-write "turns, not|is damaged")
shmtx_planted(trusted-cache disk-fault "turns, not|is damaged")
if(CMAKE_SYSTEM_PROCESSOR STREQUAL x86_64)
  shmtx_planted(skipped-undo exhaustive-death "the memory is sound")
  shmtx_planted(skipped-roll-forward exhaustive-death "the memory is sound")
endif()

# A trusted cache again, with the page cache of the real kernel.
add_test(NAME Planted.ext4-trusted-cache COMMAND crash_harness --quick --seconds 200 --seed 1
                                                 --scenario ext4-fault --plant trusted-cache)
set_tests_properties(Planted.ext4-trusted-cache PROPERTIES LABELS planted
                     PASS_REGULAR_EXPRESSION "(turns, not|is damaged|was durable).*was caught"
                     SKIP_REGULAR_EXPRESSION "SKIPPED: ")

# A dropped force and a dropped directory sync again, in the coordinator's log.
foreach(bug dropped-force dropped-directory-sync)
  add_test(NAME Planted.global-${bug} COMMAND crash_harness --quick --seconds 200 --seed 1
                                              --scenario global-power-cut --plant ${bug})
  set_tests_properties(Planted.global-${bug} PROPERTIES LABELS planted
                       PASS_REGULAR_EXPRESSION "(knows every id|was told).*was caught")
endforeach()

add_test(NAME Planted.global-disk-fault COMMAND crash_harness --quick --seconds 200 --seed 1
                                                --scenario global-disk-fault --plant dropped-force)
set_tests_properties(Planted.global-disk-fault PROPERTIES LABELS planted
                     PASS_REGULAR_EXPRESSION "(was not begun|was told|exactly the).*was caught")
