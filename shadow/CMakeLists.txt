shmtx_layer(shadow USES storage)
