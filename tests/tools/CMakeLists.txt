find_package(nlohmann_json REQUIRED)

shmtx_tests(command LIBRARIES nlohmann_json::nlohmann_json FOLDERS . ../compatibility)
target_compile_definitions(command_tests PRIVATE SHMTX_COMMAND="$<TARGET_FILE:shmtx_command>"
                           SHMTX_REFERENCE="${PROJECT_SOURCE_DIR}/docs/reference.md"
                           SHMTX_TOOLS="${PROJECT_SOURCE_DIR}/tools"
                           SHMTX_FIXTURES="${PROJECT_SOURCE_DIR}/tests/compatibility")
add_dependencies(command_tests shmtx_command)

if(SHMTX_BUILD_EXAMPLES)
  add_test(NAME Example.bank COMMAND bank 1)
  foreach(name coroutines job_queue migrate session_store tour trip)
    add_test(NAME Example.${name} COMMAND ${name})
  endforeach()
endif()

add_test(NAME Layers COMMAND ${CMAKE_COMMAND} -P ${CMAKE_CURRENT_SOURCE_DIR}/layers_test.cmake)
add_test(NAME Docs COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/check_docs.py)
