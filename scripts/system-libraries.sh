#!/bin/sh
# Gmsh's and VTK's wheels need a few libraries from the system on Linux.
# As root on Debian or Ubuntu they are installed; otherwise the command that installs them is printed.
set -eu
[ "$(uname)" = Linux ] || exit 0

known=$( (ldconfig -p || /sbin/ldconfig -p) 2>/dev/null || true)
libraries="" packages=""
for pair in libGLU.so.1:libglu1-mesa libGL.so.1:libgl1 libXrender.so.1:libxrender1 libXcursor.so.1:libxcursor1 \
    libXft.so.2:libxft2 libXinerama.so.1:libxinerama1 libgomp.so.1:libgomp1 \
    libEGL.so.1:libegl1 libEGL_mesa.so.0:libegl-mesa0; do
    case "$known" in
        *"${pair%%:*}"*) ;;
        *) libraries="$libraries ${pair%%:*}" packages="$packages ${pair##*:}" ;;
    esac
done
[ -n "$packages" ] || exit 0
case "$packages" in *libegl*) packages="$packages libgl1-mesa-dri" ;; esac

if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
    apt-get update -qq
    # shellcheck disable=SC2086
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq $packages
    exit 0
fi
echo "Missing system libraries:$libraries" >&2
echo "On Debian or Ubuntu, install them with: sudo apt-get install$packages" >&2
# Without EGL only the pictures are lost; without the others Gmsh does not load.
case "$libraries" in " libEGL"*) exit 0 ;; esac
exit 1
