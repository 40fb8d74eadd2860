find_package(CLI11 REQUIRED)
find_package(nlohmann_json REQUIRED)

# The work of ls, get, dump and load. It is optimised, and is no part of the library.
file(GLOB dump_sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/admin/dump/*.cpp)
add_library(shmtx_dump STATIC ${dump_sources})
target_link_libraries(shmtx_dump PUBLIC shmtx_internals PRIVATE nlohmann_json::nlohmann_json)
target_compile_options(shmtx_dump PRIVATE
                       $<$<BOOL:${SHMTX_BUILD_FUZZERS}>:-fsanitize-coverage=inline-8bit-counters>)
shmtx_strict_warnings(shmtx_dump)

add_executable(shmtx_command coordinator_command.cpp data_commands.cpp global_commands.cpp main.cpp
  region_commands.cpp stat_command.cpp stat_formats.cpp terminal.cpp)
target_link_libraries(shmtx_command PRIVATE shmtx_dump CLI11::CLI11 nlohmann_json::nlohmann_json)
target_compile_definitions(shmtx_command PRIVATE SHMTX_VERSION="${PROJECT_VERSION}")
# Fully optimising the parser would take longer than building the library. It cannot go with no
# inlining at all, since the linker gives its copies of std::string's functions to the library too.
target_compile_options(shmtx_command PRIVATE $<$<NOT:$<CONFIG:Debug>>:-O1>)
set_target_properties(shmtx_command PROPERTIES OUTPUT_NAME shmtx)
if(BUILD_SHARED_LIBS)
  set_target_properties(shmtx_command PROPERTIES INSTALL_RPATH "$ORIGIN/../${CMAKE_INSTALL_LIBDIR}")
endif()
shmtx_strict_warnings(shmtx_command)
