shmtx_layer(log USES shadow)
