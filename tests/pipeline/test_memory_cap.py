"""Work that can't fit is tiled or refused. Each case runs in a process with little memory."""

import subprocess
import sys

import pytest

from napari_prida._pipeline.memory import _cgroup_room

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits")

START = """
import resource, numpy as np, psutil, tifffile, zarr
from napari_prida import compare, deblur, deconvolve
from napari_prida._cli.main import main
psf, small = np.ones((3, 3)), np.random.default_rng(0).random((700, 700), "f4").cumsum(0)
deconvolve(small, psf)
image = np.tile(small, (3, 3))
resource.setrlimit(resource.RLIMIT_DATA, (psutil.Process().memory_info().data + 200_000_000,) * 2)
"""
CASES = """
print("tiled", deconvolve(image, psf).image.shape)
huge = np.broadcast_to(np.uint8(1), (200_000, 200_000))
works = lambda: deblur(huge), lambda: deblur(image, preset="paper"), lambda: compare(huge, huge)
for work in works:
    try:
        work()
    except ValueError as error:
        print(error)
zarr.create_array("one-chunk.zarr", shape=(20_000, 20_000), chunks=(20_000, 20_000), dtype="u2")
print("exit", main(["deblur", "one-chunk.zarr", "-o", "out"]))
"""


def test_work_is_tiled_or_refused_under_a_cap(tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", START + CASES], cwd=tmp_path, capture_output=True, text=True
    )
    tiled, *refusals, code = done.stdout.splitlines() or [done.stderr] * 2
    assert (tiled, code) == ("tiled (2100, 2100)", "exit 1"), done.stderr
    assert ["GB of memory" in line for line in refusals] == [True] * 3
    assert "smaller chunks" in done.stderr


def test_a_containers_limit_counts_but_its_cache_does_not(tmp_path):
    for name, limit in ("job", "1000"), ("job/step", "max"):
        (tmp_path / name).mkdir()
        for file, text in ("max", limit), ("current", "900"), ("stat", "inactive_file 300"):
            (tmp_path / name / f"memory.{file}").write_text(text)
    (tmp_path / "own").write_text("0::/job/step\n")
    assert _cgroup_room(tmp_path, tmp_path / "own") == [400]
