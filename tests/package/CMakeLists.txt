# A user's project. tests/package/run copies it out of the checkout, with examples/transfer.cpp.
cmake_minimum_required(VERSION 3.25)
project(bank LANGUAGES CXX)

if(SHMTX_GIT_URL)
  include(FetchContent)
  FetchContent_Declare(shmtx GIT_REPOSITORY ${SHMTX_GIT_URL} GIT_TAG ${SHMTX_GIT_COMMIT})
  FetchContent_MakeAvailable(shmtx)
else()
  find_package(shmtx 0.1 REQUIRED COMPONENTS postgres xa)
endif()

add_executable(bank transfer.cpp)
target_link_libraries(bank PRIVATE shmtx::shmtx shmtx::xa shmtx::postgres)
target_compile_options(bank PRIVATE -Wall -Wextra -Wpedantic -Werror)
