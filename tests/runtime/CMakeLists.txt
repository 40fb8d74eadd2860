shmtx_tests(runtime SOURCES
  objects_test.cpp transactions_test.cpp open_test.cpp processes_test.cpp limits_test.cpp
  branch_test.cpp)
