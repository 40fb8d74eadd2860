shmtx_layer(coordinator USES runtime SOURCES
  branch_machine.cpp connection.cpp coordinator_machine.cpp coordinator_steps.cpp decision_log.cpp
  ledger.cpp link.cpp names.cpp note.cpp server.cpp wire.cpp workers.cpp
  carrier.cpp client.cpp coordinator.cpp heuristics.cpp open_region.cpp outcome_memory.cpp
  participation.cpp participation_commit.cpp resolver.cpp strays.cpp termination.cpp work.cpp)

# shmtx_component(NAME source...) adds the library shmtx::NAME, beside shmtx::shmtx.
function(shmtx_component name)
  add_library(shmtx_${name} ${ARGN})
  add_library(shmtx::${name} ALIAS shmtx_${name})
  target_link_libraries(shmtx_${name} PUBLIC shmtx
                        PRIVATE fmt::fmt $<BUILD_INTERFACE:shmtx_coordinator_headers>)
  set_target_properties(shmtx_${name} PROPERTIES
    EXPORT_NAME ${name} POSITION_INDEPENDENT_CODE ON VERSION ${PROJECT_VERSION}
    SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})
  shmtx_strict_warnings(shmtx_${name})
  install(TARGETS shmtx_${name} EXPORT shmtx-targets)
endfunction()

shmtx_component(xa xa/xa_region.cpp xa/xa_resource.cpp xa/xa_switch.cpp xa/xid.cpp)

find_package(PostgreSQL)
if(PostgreSQL_FOUND)
  shmtx_component(postgres postgres/postgres_connection.cpp postgres/postgres_resource.cpp)
  target_link_libraries(shmtx_postgres PRIVATE PostgreSQL::PostgreSQL)
endif()

install(FILES shmtx-coordinator@.service DESTINATION lib/systemd/system)
