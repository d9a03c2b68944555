"""A folder of small files: on one core and on all, among few and many, and on a cluster."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile
from distributed import LocalCluster
from workloads import defocus, exposed, in_a_process, machine, scene

KEEP_MEMORY = "glibc.malloc.trim_threshold=1073741824:glibc.malloc.mmap_threshold=33554432"
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}


def plate(root, count, side):
    (folder := root / f"{count} of {side}").mkdir()
    image = (2000 * exposed(scene((side, side)), defocus())).astype(np.uint16)
    for well in range(count):
        tifffile.imwrite(folder / f"well{well:04}_z1.tif", np.roll(image, well))
    return folder


def command(folder, output, *options):
    return "-m", "napari_prida", "deblur", folder, "-o", output, "-q", *options


def restored(folder, *options):
    """The seconds that the command takes, and those for which its processes compute."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with tempfile.TemporaryDirectory() as output:
        taken, _ = in_a_process(*command(folder, output, *options))
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return taken, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def seconds_a_file(folder, psf):
    """The usual time from one result to the next, among the first thirty."""
    with tempfile.TemporaryDirectory() as output:
        arguments = command(folder, output, "--psf", psf, "--threads", 1)
        with subprocess.Popen([sys.executable, *map(str, arguments)]) as process:
            while len(records := [*Path(output).glob("*.json")]) < 30:
                time.sleep(0.2)
            process.terminate()
        return np.median(np.diff(sorted(record.stat().st_mtime for record in records)))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        wells = plate(root := Path(name), 80, 256)
        (alone, work), (together, _) = restored(wells, "--threads", 1), restored(wells)
        print(f"80 planes, blind: {alone:.0f} s on one core, and {together:.0f} s on all")
        os.environ["GLIBC_TUNABLES"] = KEEP_MEMORY  # as docs/clusters.md advises
        with LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster:
            taken, client = restored(wells, "--scheduler", cluster.scheduler_address)
        print(f"On two workers: {taken:.0f} s. The client does {client / work:.0%} of the work")
        tifffile.imwrite(psf := root / "psf.tif", defocus())
        few, many = (seconds_a_file(plate(root, count, 48), psf) for count in (30, 3000))
        print(f"A file among 3,000 costs {many / few:.1f} times as much as among 30 ({machine()})")
