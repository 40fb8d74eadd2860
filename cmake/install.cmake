include(CMakePackageConfigHelpers)

set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/shmtx)
get_target_property(SHMTX_LIBRARY_TYPE shmtx TYPE)

install(TARGETS shmtx EXPORT shmtx-targets)
install(TARGETS shmtx_command)
install(DIRECTORY include/shmtx TYPE INCLUDE)
install(EXPORT shmtx-targets NAMESPACE shmtx:: DESTINATION ${package_dir})

configure_package_config_file(cmake/shmtx-config.cmake.in shmtx-config.cmake
                              INSTALL_DESTINATION ${package_dir})
write_basic_package_version_file(shmtx-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${PROJECT_BINARY_DIR}/shmtx-config.cmake
              ${PROJECT_BINARY_DIR}/shmtx-config-version.cmake DESTINATION ${package_dir})
