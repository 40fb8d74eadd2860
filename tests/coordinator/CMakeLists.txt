find_library(SHMTX_BERKELEY_DB db REQUIRED)
find_package(nlohmann_json REQUIRED)
find_package(PostgreSQL REQUIRED)

shmtx_tests(coordinator FOLDERS . protocol transport client server resources SOURCES rig.cpp
  LIBRARIES shmtx::postgres shmtx::xa PostgreSQL::PostgreSQL ${SHMTX_BERKELEY_DB} rapidcheck
            nlohmann_json::nlohmann_json)
target_compile_definitions(coordinator_tests PRIVATE SHMTX_COMMAND="$<TARGET_FILE:shmtx_command>")
add_dependencies(coordinator_tests shmtx_command)

file(GLOB sources CONFIGURE_DEPENDS protocol/simulator/*.cpp)
add_executable(commit_simulator ${sources})
target_link_libraries(commit_simulator PRIVATE shmtx_internals)
shmtx_strict_warnings(commit_simulator)
add_test(NAME CommitSimulator COMMAND commit_simulator $<IF:$<CONFIG:Release>,20000,2000>)

if(TARGET orders)
  add_dependencies(orders shmtx_command)
  add_test(NAME OrdersExample COMMAND orders $<TARGET_FILE:shmtx_command>)
endif()
