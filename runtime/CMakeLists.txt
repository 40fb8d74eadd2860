shmtx_layer(runtime USES log nested SOURCES
  memory/allocator.cpp memory/futex.cpp memory/latch.cpp memory/mapping.cpp memory/memory.cpp
  disk/automatic.cpp disk/gate.cpp disk/memory_record.cpp disk/recovery.cpp disk/region_files.cpp
  disk/store.cpp engine/background.cpp engine/worker.cpp

  engine/flusher.cpp engine/garbage.cpp engine/install.cpp engine/loader.cpp engine/lock_wait.cpp
  engine/locks.cpp engine/queue.cpp engine/room.cpp engine/slots.cpp engine/staging.cpp
  engine/versions.cpp core.cpp

  transaction/branch.cpp transaction/branch_record.cpp transaction/children.cpp
  transaction/frame.cpp transaction/handles.cpp transaction/names.cpp transaction/rerun.cpp
  transaction/session.cpp transaction/session_commit.cpp transaction/transaction.cpp
  open.cpp option_names.cpp region.cpp

  containers/elements.cpp containers/map.cpp containers/map_node.cpp containers/map_path.cpp
  containers/queue.cpp containers/vector.cpp
  inspect/allocator_audit.cpp inspect/audit.cpp inspect/backup.cpp inspect/mend.cpp
  inspect/salvage.cpp inspect/stats.cpp inspect/visit.cpp)
