shmtx_tests(runtime LIBRARIES rapidcheck SOURCES
  objects_test.cpp transactions_test.cpp open_test.cpp processes_test.cpp limits_test.cpp
  branch_test.cpp strategies_test.cpp anomalies_test.cpp locking_test.cpp steady_state_test.cpp
  backup_test.cpp allocator_test.cpp

  map_test.cpp sequences_test.cpp)
