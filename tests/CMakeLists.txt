find_package(GTest REQUIRED)
find_package(rapidcheck REQUIRED)
include(GoogleTest)

# shmtx_tests(NAME SOURCES file... [LIBRARIES target...])
# CTest runs each test in a process of its own, which tests that fork rely on.
function(shmtx_tests name)
  cmake_parse_arguments(tests "" "" "SOURCES;LIBRARIES" ${ARGN})
  add_executable(${name}_tests ${tests_SOURCES})
  target_link_libraries(${name}_tests PRIVATE shmtx_test_support GTest::gmock GTest::gtest_main
                                              ${tests_LIBRARIES})
  target_compile_options(${name}_tests PRIVATE -O0)
  shmtx_strict_warnings(${name}_tests)
  gtest_discover_tests(${name}_tests DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60 NO_PRETTY_VALUES)
endfunction()

add_subdirectory(coordinator)
file(GLOB sources CONFIGURE_DEPENDS storage/*.cpp log/*.cpp shadow/*.cpp crash/*_test.cpp)
shmtx_tests(durability LIBRARIES shmtx_crash_support rapidcheck SOURCES ${sources})
file(GLOB sources CONFIGURE_DEPENDS nested/*.cpp)
shmtx_tests(nested LIBRARIES rapidcheck SOURCES ${sources})

add_subdirectory(runtime)
add_subdirectory(crash)
add_subdirectory(tools)
