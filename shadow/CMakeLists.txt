shmtx_layer(shadow USES storage SOURCES
  image_reader.cpp page_image.cpp page_tree.cpp root.cpp shadow_paging.cpp)
