shmtx_layer(storage SOURCES
  change.cpp checksum.cpp descriptor.cpp fail.cpp fence.cpp file.cpp identity.cpp overlay.cpp
  posix_directory.cpp ring.cpp text.cpp thread.cpp)
