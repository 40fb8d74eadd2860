shmtx_layer(nested USES storage SOURCES
  access_set.cpp arena.cpp siblings.cpp tasks.cpp tbb_bridge.cpp workspace.cpp)

# ThreadSanitizer cannot see how TBB hands over its own task objects. tasks.cpp shows it the order
# that our work relies on, so nothing else needs to be hidden from it. Unoptimised, this file would
# call the instrumented copies of inline functions.
set_source_files_properties(tbb_bridge.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON
                                                      COMPILE_OPTIONS "-fno-sanitize=all;-O2")
