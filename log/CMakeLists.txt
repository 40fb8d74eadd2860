shmtx_layer(log USES shadow SOURCES
  intention_list.cpp list_format.cpp log_format.cpp log_replay.cpp wal.cpp)
