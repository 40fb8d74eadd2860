file(GLOB sources CONFIGURE_DEPENDS *.cpp)
shmtx_tests(runtime LIBRARIES rapidcheck SOURCES ${sources})
