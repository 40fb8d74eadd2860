shmtx_layer(storage)
