#!/bin/sh
# Compile the CPU's loops for aarch64 under qemu, and compare each with the plain array code.
# It needs Debian's qemu-user-static and mmdebstrap, and keeps its downloads in the given folder.
set -eu
work=$(realpath -m "$1")
for tool in qemu-aarch64-static mmdebstrap; do
    command -v "$tool" >/dev/null ||
        { echo "First run: sudo apt-get install qemu-user-static mmdebstrap" >&2; exit 1; }
done
if [ ! -e "$work/ready" ]; then
    rm -rf "$work/root" "$work/packages"
    mkdir -p "$work"
    mmdebstrap --quiet --variant=extract --architectures=arm64 \
        --include=python3.11,libstdc++6,libgomp1 bookworm "$work/root"
    python3 -m pip install --quiet --target "$work/packages" --only-binary :all: \
        --python-version 3.11 --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 \
        numba scipy threadpoolctl
    touch "$work/ready"
fi
PYTHONPATH="src:$work/packages" NUMBA_CACHE_DIR="$work/cache" \
    qemu-aarch64-static -cpu neoverse-n1 -L "$work/root" "$work/root/usr/bin/python3.11" - <<'END'
import platform
import sys

from napari_prida._backends import checks, host

errors = checks.disagreements(host())
wrong = [name for name, error in errors.items() if not error < checks.TOLERANCE]
print(f"{platform.machine()}: {len(errors) - len(wrong)} of {len(errors)} operations agree")
sys.exit(host().warning or ", ".join(wrong) or 0)
END
