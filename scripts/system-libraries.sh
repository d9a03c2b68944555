#!/bin/sh
# Install what Qt needs on Debian and its relatives; with "headless", a virtual screen too.
# Where we may not install, print the line that does.
set -eu
command -v dpkg-query >/dev/null || exit 0

wanted="libgl1 libgl1-mesa-dri libglx-mesa0 libegl1 libxkbcommon-x11-0 libxcb-cursor0
libxcb-icccm4 libxcb-keysyms1 libxcb-shape0 libxcb-xinerama0 libxcb-image0
libxcb-render-util0 libdbus-1-3 libfontconfig1"
[ "${1:-}" = headless ] && wanted="$wanted xvfb xauth"

missing=""
for package in $wanted; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q "ok installed" ||
        missing="$missing $package"
done
# GLib's package name differs between releases, so look for the library itself.
/sbin/ldconfig -p | grep -q libglib-2.0 || missing="$missing libglib2.0-0"
[ -z "$missing" ] && exit 0

if [ "$(id -u)" = 0 ]; then
    as_root=""
elif sudo -n true 2>/dev/null; then
    as_root="sudo"
else
    echo "Some system libraries are missing. Install them with this line, then try again:" >&2
    echo "  sudo apt-get update && sudo apt-get install -y$missing" >&2
    exit 1
fi
$as_root apt-get update -qq
$as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq $missing
