# The library, from every source file in its folders.

add_library(shmtx)
add_library(shmtx::shmtx ALIAS shmtx)
target_compile_features(shmtx PUBLIC cxx_std_20)
target_include_directories(shmtx PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
                                        $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_libraries(shmtx PRIVATE ${SHMTX_LIBRARIES} $<BUILD_INTERFACE:shmtx_private_headers>)
target_compile_options(shmtx PRIVATE -fno-semantic-interposition
                       $<$<BOOL:${SHMTX_BUILD_FUZZERS}>:-fsanitize-coverage=inline-8bit-counters>)
set_target_properties(shmtx PROPERTIES
  VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR}
  POSITION_INDEPENDENT_CODE ON UNITY_BUILD_MODE GROUP)
shmtx_strict_warnings(shmtx)

add_library(shmtx_private_headers INTERFACE)
target_include_directories(shmtx_private_headers INTERFACE ${PROJECT_SOURCE_DIR})
target_compile_definitions(shmtx_private_headers INTERFACE
                           $<$<BOOL:${SHMTX_ASSERTIONS}>:SHMTX_ASSERTIONS>)
target_link_libraries(shmtx_private_headers INTERFACE Boost::headers ${SHMTX_LIBRARIES})

# The library with its private headers, for the command, the tests and the benchmarks.
add_library(shmtx_internals INTERFACE)
target_link_libraries(shmtx_internals INTERFACE shmtx shmtx_private_headers)

# Adds the sources of these folders. A unity build compiles them as one file, which lets the compiler
# inline across them.
function(shmtx_sources group)
  list(TRANSFORM ARGN APPEND /*.cpp)
  file(GLOB sources CONFIGURE_DEPENDS ${ARGN})
  target_sources(shmtx PRIVATE ${sources})
  set_source_files_properties(${sources} PROPERTIES UNITY_GROUP ${group})
endfunction()

shmtx_sources(files base storage shadow log)
shmtx_sources(engine nested runtime/memory runtime/mvcc runtime/locking runtime/commit
                     runtime/transaction)
shmtx_sources(containers runtime/types runtime/containers)
shmtx_sources(region runtime/disk runtime/region)
shmtx_sources(admin admin admin/salvage)
shmtx_sources(coordinator coordinator/protocol coordinator/transport coordinator/client
                          coordinator/server api)

add_custom_target(shmtx_layers ${CMAKE_COMMAND} -P ${CMAKE_CURRENT_LIST_DIR}/layers.cmake
                  COMMENT "Checking the order of the folders")
add_dependencies(shmtx shmtx_layers)

# ThreadSanitizer cannot see how TBB hands over its own task objects. tasks.cpp shows it the order
# that our work relies on, so nothing else needs to be hidden from it. Unoptimised, this file would
# call the instrumented copies of inline functions.
set_source_files_properties(nested/tbb_bridge.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON
                            COMPILE_OPTIONS "-fno-sanitize=all;-O2")
