shmtx_layer(runtime USES log nested)
