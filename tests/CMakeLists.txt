find_package(GTest REQUIRED)
find_package(rapidcheck REQUIRED)
include(GoogleTest)

# shmtx_tests(NAME FOLDERS folder... [SOURCES file...] [LIBRARIES target...])
# Builds the *_test.cpp files of those folders. CTest runs each test in a process of its own, which
# tests that fork rely on.
function(shmtx_tests name)
  cmake_parse_arguments(tests "" "" "FOLDERS;SOURCES;LIBRARIES" ${ARGN})
  list(TRANSFORM tests_FOLDERS APPEND /*_test.cpp)
  file(GLOB found CONFIGURE_DEPENDS ${tests_FOLDERS})
  add_executable(${name}_tests ${found} ${tests_SOURCES})
  target_link_libraries(${name}_tests PRIVATE shmtx_test_support GTest::gmock GTest::gtest_main
                                              ${tests_LIBRARIES})
  target_compile_options(${name}_tests PRIVATE -O0)
  shmtx_strict_warnings(${name}_tests)
  gtest_discover_tests(${name}_tests DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60 NO_PRETTY_VALUES)
endfunction()

shmtx_tests(durability LIBRARIES shmtx_crash_support rapidcheck
            FOLDERS base storage shadow log runtime/disk admin admin/salvage crash)
shmtx_tests(runtime LIBRARIES rapidcheck
            FOLDERS runtime/memory runtime/mvcc runtime/locking runtime/commit runtime/region)
shmtx_tests(transaction LIBRARIES rapidcheck FOLDERS nested runtime/transaction)
shmtx_tests(container LIBRARIES rapidcheck FOLDERS runtime/types runtime/containers)

# The headers are system headers here, as they are for a program that uses the installed library.
add_test(NAME AddressWarning COMMAND ${CMAKE_CXX_COMPILER} -std=c++20 -fsyntax-only -isystem
         ${PROJECT_SOURCE_DIR}/include ${CMAKE_CURRENT_SOURCE_DIR}/runtime/types/address_warning.cpp)
set(warning "warning:[^\n]*SHMTX_RECORD.*")
set_tests_properties(AddressWarning PROPERTIES FAIL_REGULAR_EXPRESSION "error:"
                     PASS_REGULAR_EXPRESSION "${warning}${warning}${warning}${warning}")

add_subdirectory(coordinator)
add_subdirectory(crash)
add_subdirectory(tools)
