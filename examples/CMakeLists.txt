find_package(fmt REQUIRED)

function(shmtx_example name)
  add_executable(${name} ${name}.cpp)
  target_link_libraries(${name} PRIVATE shmtx::shmtx fmt::fmt)
  target_compile_options(${name} PRIVATE -O1)
  shmtx_strict_warnings(${name})
endfunction()

foreach(name bank coroutines job_queue migrate orders session_store tour transfer trip)
  shmtx_example(${name})
endforeach()
