shmtx_layer(coordinator USES runtime SOURCES open_region.cpp)
