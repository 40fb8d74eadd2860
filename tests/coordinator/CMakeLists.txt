find_library(SHMTX_BERKELEY_DB db REQUIRED)
find_package(nlohmann_json REQUIRED)
find_package(PostgreSQL REQUIRED)

shmtx_tests(coordinator
  SOURCES command_test.cpp decision_log_test.cpp global_test.cpp isolation_test.cpp machine_test.cpp
          postgres_test.cpp recovery_test.cpp rig.cpp server_test.cpp wire_test.cpp
          xa_resource_test.cpp xa_switch_test.cpp
  LIBRARIES shmtx::postgres shmtx::xa PostgreSQL::PostgreSQL ${SHMTX_BERKELEY_DB} rapidcheck
            nlohmann_json::nlohmann_json)
target_compile_definitions(coordinator_tests PRIVATE SHMTX_COMMAND="$<TARGET_FILE:shmtx_command>")
add_dependencies(coordinator_tests shmtx_command)

add_executable(commit_simulator simulator/main.cpp simulator/parties.cpp simulator/world.cpp)
target_link_libraries(commit_simulator PRIVATE shmtx_internals)
shmtx_strict_warnings(commit_simulator)
add_test(NAME CommitSimulator COMMAND commit_simulator $<IF:$<CONFIG:Release>,20000,2000>)

if(TARGET orders)
  add_dependencies(orders shmtx_command)
  add_test(NAME OrdersExample COMMAND orders $<TARGET_FILE:shmtx_command>)
endif()
