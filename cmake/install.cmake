include(CMakePackageConfigHelpers)

set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/shmtx)
get_target_property(SHMTX_LIBRARY_TYPE shmtx TYPE)

install(TARGETS shmtx EXPORT shmtx-targets)
install(TARGETS shmtx_command)
install(FILES tools/shmtx.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
install(FILES tools/completion.bash RENAME shmtx
        DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
install(FILES coordinator/server/shmtx-coordinator@.service DESTINATION lib/systemd/system)
if(TARGET shmtx_postgres)
  install(DIRECTORY include/shmtx TYPE INCLUDE)
else()
  install(DIRECTORY include/shmtx TYPE INCLUDE PATTERN postgres.hpp EXCLUDE)
endif()
install(EXPORT shmtx-targets NAMESPACE shmtx:: DESTINATION ${package_dir})

configure_package_config_file(cmake/shmtx-config.cmake.in shmtx-config.cmake
                              INSTALL_DESTINATION ${package_dir})
write_basic_package_version_file(shmtx-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${PROJECT_BINARY_DIR}/shmtx-config.cmake
              ${PROJECT_BINARY_DIR}/shmtx-config-version.cmake DESTINATION ${package_dir})

file(RELATIVE_PATH SHMTX_PREFIX_FROM_PKGCONFIG ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig
     ${CMAKE_INSTALL_PREFIX})
if(SHMTX_LIBRARY_TYPE STREQUAL STATIC_LIBRARY)
  set(SHMTX_REQUIRES_FIELD Requires)
else()
  set(SHMTX_REQUIRES_FIELD Requires.private)
endif()
configure_file(cmake/shmtx.pc.in shmtx.pc @ONLY)
install(FILES ${PROJECT_BINARY_DIR}/shmtx.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

install(FILES README.md CHANGELOG.md LICENSE TYPE DOC)
install(DIRECTORY docs TYPE DOC)

if(PROJECT_IS_TOP_LEVEL)
  set(CPACK_GENERATOR DEB)
  set(CPACK_PACKAGE_CONTACT "The shmtx authors")
  set(CPACK_PACKAGE_DESCRIPTION
      "Headers, libraries and the shmtx command, for transactions across the processes of a host.")
  set(CPACK_STRIP_FILES ON)
  set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
  set(CPACK_DEBIAN_PACKAGE_NAME libshmtx-dev)
  set(CPACK_DEBIAN_PACKAGE_SECTION libdevel)
  set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
  set(CPACK_DEBIAN_PACKAGE_DEPENDS "libfmt-dev, libtbb-dev, liburing-dev, libxxhash-dev, pkg-config")
  if(TARGET shmtx_postgres)
    string(APPEND CPACK_DEBIAN_PACKAGE_DEPENDS ", libpq-dev")
  endif()
  include(CPack)
endif()
