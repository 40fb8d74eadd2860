# The check of the folders' order must refuse an include that points upwards, and no other.
file(REMOVE_RECURSE layers)
file(COPY ${CMAKE_CURRENT_LIST_DIR}/../../cmake/layers.cmake DESTINATION layers/cmake)
file(WRITE layers/runtime/commit/down.cpp "#include \"runtime/memory/latch.hpp\"\n")
file(WRITE layers/runtime/memory/up.cpp "#include \"runtime/commit/install.hpp\"\n")
execute_process(COMMAND ${CMAKE_COMMAND} -P layers/cmake/layers.cmake
                RESULT_VARIABLE status ERROR_VARIABLE errors)
if(status EQUAL 0 OR NOT errors MATCHES "memory/up.cpp includes" OR errors MATCHES "down.cpp")
  message(FATAL_ERROR "the check ended with ${status}, and said: ${errors}")
endif()
