#!/bin/sh
# asv's build step: build_wheel.sh SOURCE_DIR WHEEL_DIR
set -eu
if command -v ccache >/dev/null; then
    export CC="${CC:-ccache cc}" CXX="${CXX:-ccache c++}"
    # Without these, ccache skips the files that use the precompiled header.
    export CCACHE_SLOPPINESS=pch_defines,time_macros,include_file_mtime,include_file_ctime
fi
# An isolated build has a new include path each time, which defeats ccache.
exec python -m pip wheel --no-deps --no-build-isolation --wheel-dir "$2" "$1"
