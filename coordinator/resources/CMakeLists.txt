# shmtx_component(NAME source...) adds the library shmtx::NAME, beside shmtx::shmtx.
function(shmtx_component name)
  add_library(shmtx_${name} ${ARGN})
  add_library(shmtx::${name} ALIAS shmtx_${name})
  target_link_libraries(shmtx_${name} PUBLIC shmtx
                        PRIVATE fmt::fmt $<BUILD_INTERFACE:shmtx_private_headers>)
  set_target_properties(shmtx_${name} PROPERTIES
    EXPORT_NAME ${name} POSITION_INDEPENDENT_CODE ON VERSION ${PROJECT_VERSION}
    SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})
  shmtx_strict_warnings(shmtx_${name})
  install(TARGETS shmtx_${name} EXPORT shmtx-targets)
endfunction()

shmtx_component(xa xa_region.cpp xa_resource.cpp xa_switch.cpp xid.cpp)

find_package(PostgreSQL)
if(PostgreSQL_FOUND)
  shmtx_component(postgres postgres_connection.cpp postgres_resource.cpp)
  target_link_libraries(shmtx_postgres PRIVATE PostgreSQL::PostgreSQL)
endif()
