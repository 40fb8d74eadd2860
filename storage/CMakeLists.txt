shmtx_layer(storage SOURCES
  change.cpp checksum.cpp descriptor.cpp fail.cpp fence.cpp file.cpp overlay.cpp posix_directory.cpp ring.cpp
  thread.cpp)
