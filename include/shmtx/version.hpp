// The release, for `#if`. The build reads it from here.
#pragma once

// NOLINTBEGIN(modernize-macro-to-enum)
#define SHMTX_VERSION_MAJOR 0
#define SHMTX_VERSION_MINOR 1
#define SHMTX_VERSION_PATCH 0
// NOLINTEND(modernize-macro-to-enum)
