# Each folder of the library is a layer. A layer's include path holds only its own folder and those
# of the layers it names, so an include that points upwards does not compile.

function(shmtx_strict_warnings target)
  target_compile_options(${target} PRIVATE
    -Wall -Wextra -Wpedantic -Wshadow -Wconversion -Wsign-conversion -Wold-style-cast
    -Wnon-virtual-dtor -Woverloaded-virtual -Wimplicit-fallthrough -Wformat=2
    -Wno-missing-field-initializers $<$<BOOL:${SHMTX_WARNINGS_AS_ERRORS}>:-Werror>)
endfunction()

# shmtx_layer(NAME [SOURCES file...] [USES layer...])
# Without SOURCES, the layer is every source file under the current folder.
function(shmtx_layer name)
  cmake_parse_arguments(layer "" "" "SOURCES;USES" ${ARGN})
  if(NOT layer_SOURCES)
    file(GLOB_RECURSE layer_SOURCES CONFIGURE_DEPENDS *.cpp)
  endif()
  set(view ${PROJECT_BINARY_DIR}/layers/${name})
  file(MAKE_DIRECTORY ${view})
  file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR} ${view}/${name} SYMBOLIC)

  add_library(shmtx_${name}_headers INTERFACE)
  target_include_directories(shmtx_${name}_headers INTERFACE ${view} ${PROJECT_SOURCE_DIR}/include)
  target_link_libraries(shmtx_${name}_headers INTERFACE Boost::headers ${SHMTX_LIBRARIES})
  foreach(lower IN LISTS layer_USES)
    target_link_libraries(shmtx_${name}_headers INTERFACE shmtx_${lower}_headers)
  endforeach()

  add_library(shmtx_${name} OBJECT ${layer_SOURCES})
  target_link_libraries(shmtx_${name} PRIVATE shmtx_${name}_headers)
  target_compile_options(shmtx_${name} PRIVATE -fno-semantic-interposition
                         $<$<BOOL:${SHMTX_BUILD_FUZZERS}>:-fsanitize-coverage=inline-8bit-counters>)
  set_target_properties(shmtx_${name} PROPERTIES POSITION_INDEPENDENT_CODE ON)
  shmtx_strict_warnings(shmtx_${name})

  target_sources(shmtx PRIVATE $<TARGET_OBJECTS:shmtx_${name}>)
  target_link_libraries(shmtx_internals INTERFACE shmtx_${name}_headers)
endfunction()

# The library with its private headers, for the command, the tests and the benchmarks.
add_library(shmtx_internals INTERFACE)
target_link_libraries(shmtx_internals INTERFACE shmtx)
