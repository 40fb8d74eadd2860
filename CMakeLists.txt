cmake_minimum_required(VERSION 3.25)
project(shmtx VERSION 0.1.0 LANGUAGES CXX
        DESCRIPTION "Atomic actions on objects in shared memory")

option(SHMTX_BUILD_EXAMPLES "Build the examples" ${PROJECT_IS_TOP_LEVEL})
option(SHMTX_BUILD_BENCH "Build the benchmarks" ${PROJECT_IS_TOP_LEVEL})
option(SHMTX_BUILD_FUZZERS "Build the libFuzzer targets (needs Clang)" OFF)
option(SHMTX_WARNINGS_AS_ERRORS "Fail on compiler warnings" OFF)
if(PROJECT_IS_TOP_LEVEL)
  option(BUILD_TESTING "Build the tests" ON)
  if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
  endif()
  set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
endif()

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)

include(GNUInstallDirs)
include(cmake/dependencies.cmake)
include(cmake/layers.cmake)

add_library(shmtx)
add_library(shmtx::shmtx ALIAS shmtx)
target_compile_features(shmtx PUBLIC cxx_std_20)
target_include_directories(shmtx PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
                                        $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_libraries(shmtx PRIVATE ${SHMTX_LIBRARIES})
set_target_properties(shmtx PROPERTIES VERSION ${PROJECT_VERSION}
                                       SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})

add_subdirectory(storage)
add_subdirectory(shadow)
add_subdirectory(log)
add_subdirectory(nested)
add_subdirectory(runtime)
add_subdirectory(coordinator)
add_subdirectory(tools)

include(cmake/install.cmake)

if(SHMTX_BUILD_EXAMPLES)
  add_subdirectory(examples)
endif()
if(PROJECT_IS_TOP_LEVEL AND BUILD_TESTING)
  enable_testing()
  add_subdirectory(tests)
endif()
