"""Blind runs from file to file, at 16384×16384 and a tenth of that. Needs 2 GB of disk."""

import tempfile
from pathlib import Path

import numpy as np
import tifffile
from workloads import defocus, exposed, in_a_process, machine, scene

BLOCK = 1024


def write(path, side):
    """Block by block: a child process's peak memory starts from its parent's."""
    half = exposed(scene((BLOCK // 2,) * 2), defocus()) * 2000
    block = np.pad(half, (0, BLOCK // 2), "symmetric").astype(np.uint16)
    blocks = (block for _ in range((-(-side // BLOCK)) ** 2))
    tifffile.imwrite(path, blocks, shape=(side, side), dtype=np.uint16, tile=(BLOCK, BLOCK))


if __name__ == "__main__":
    times = []
    with tempfile.TemporaryDirectory() as folder:
        source, result = Path(folder, "in.tif"), Path(folder, "out.ome.tif")
        for side in (512, 5181, 16384):  # the first compiles
            write(source, side)
            command = "-m", "napari_prida", "deblur", source, "-o", result, "--overwrite", "-q"
            taken, peak = in_a_process(*command)
            times.append(taken)
            print(f"{side}×{side} uint16: {taken:.1f} s, {peak / 1e9:.2f} GB at the peak")
    print(f"Ten times the pixels take {times[2] / times[1]:.1f} times as long ({machine()})")
