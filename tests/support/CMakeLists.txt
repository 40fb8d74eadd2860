add_library(shmtx_test_support STATIC endpoints.cpp inspect.cpp intercept.cpp process.cpp sandbox.cpp
                                      scratch.cpp)
target_include_directories(shmtx_test_support PUBLIC ${PROJECT_SOURCE_DIR}/tests)
target_link_libraries(shmtx_test_support PUBLIC shmtx_internals)
shmtx_strict_warnings(shmtx_test_support)
