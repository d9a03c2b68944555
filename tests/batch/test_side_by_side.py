"""Small files in several processes, and the limits on the cores."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
import tifffile
from scenes import blurred, disc, mosaic
from threadpoolctl import threadpool_info, threadpool_limits

from napari_prida import deconvolve
from napari_prida._batch import schedule
from napari_prida._batch.tasks import Batch
from napari_prida._machine import allowed_cores
from napari_prida._pipeline.inputs import Inputs
from napari_prida._pipeline.run import run
from napari_prida._settings import Settings

posix = pytest.mark.skipif(os.name != "posix", reason="sends signals")


@pytest.fixture
def plate(prida, image, monkeypatch):
    monkeypatch.setattr(schedule, "WORTHWHILE", 0)
    Path("plate").mkdir()
    for number in range(4):
        tifffile.imwrite(f"plate/well{number}.tif", np.roll(image, number))


@pytest.mark.usefixtures("plate")
@pytest.mark.parametrize("options", [("--psf", "psf.tif"), ("--together",)])
def test_other_processes_give_the_same_results(prida, monkeypatch, options):
    alone = prida("deblur", "plate", "-o", "alone", "--threads", 1, *options)
    monkeypatch.setattr(Batch, "_restore", None)  # which only this process would notice
    both = prida("deblur", "plate", "-o", "both", "--threads", 2, *options)
    assert (alone.code, both.code) == (0, 0)
    assert sorted(alone.out.replace("alone", "both").split("\n")) == sorted(both.out.split("\n"))
    for result in Path("alone").glob("*.tif"):
        np.testing.assert_array_equal(*map(tifffile.imread, (result, Path("both", result.name))))


@pytest.mark.usefixtures("plate")
def test_a_gpu_that_small_files_leave_idle_does_not_turn_the_processes_off(prida, monkeypatch):
    monkeypatch.setattr("napari_prida._backends.devices.gpu_problem", lambda: "")
    monkeypatch.setattr(Batch, "_restore", None)
    assert prida("deblur", "plate", "-o", "out", "--threads", 2, "--psf", "psf.tif").code == 0
    assert len([*Path("out").glob("well?*.json")]) == 4


def started(*options):
    """The command, once two of its processes are in the middle of a file."""
    command = [sys.executable, "-m", "napari_prida", "deblur", "many", "-o", "out", *options]
    Path("many").mkdir()
    for number in range(4):
        frames = np.stack([tifffile.imread("in.tif")] * 12)
        tifffile.imwrite(f"many/well{number}.ome.tif", frames, metadata={"axes": "ZYX"})
    process = psutil.Popen(
        [*command, "--threads", "2", "--method", "richardson-lucy", "--psf", "psf.tif", "--planes"],
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while process.poll() is None and len([*Path("out").glob(".*/new.tif")]) < 2:
        time.sleep(0.01)
    return process, process.children()


@posix
@pytest.mark.usefixtures("prida", "image")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_the_processes_end_with_the_command(name):
    process, children = started("--steps", "10000")
    with process:
        (os.killpg if name == "SIGINT" else os.kill)(process.pid, getattr(signal, name))
        said = process.communicate(timeout=30)[1].decode()
    assert len(children) >= 2
    assert all(c.status() == "zombie" for c in psutil.wait_procs(children, 2)[1])
    if name == "SIGINT":
        assert (process.returncode, os.listdir("out")) == (130, [])
        assert said == "Interrupted. Finished results are kept.\n"


@posix
@pytest.mark.usefixtures("prida", "image")
def test_a_process_that_is_killed_loses_nothing():
    process, children = started("--steps", "200")
    with process:
        max(children, key=lambda child: child.memory_info().rss).kill()
        process.communicate(timeout=120)
    assert process.returncode == 0
    assert len(os.listdir("out")) == 4 * 3 + 1


@pytest.mark.parametrize(
    ("own", "files", "cores"),
    [
        ("0::/job/step", {"job/cpu.max": "50000 100000", "job/step/cpu.max": "max 100000"}, 1),
        ("4:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "250", "cpu/cpu.cfs_period_us": "100"}, 3),
        ("4:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, 16),
    ],
)
def test_a_containers_quota_limits_the_cores(tmp_path, monkeypatch, own, files, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    for name, text in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert allowed_cores(tmp_path, tmp_path / "own") == cores


def test_runs_that_overlap_leave_the_blas_threads_as_they_were():
    image = blurred(mosaic(64), disc(2))
    deconvolve(image, disc(2))
    with threadpool_limits(2, "blas"):
        before = threadpool_info()
        first, second = (run(Inputs(image, Settings(), psf=disc(2))) for _ in range(2))
        for running in (first, second):
            while next(running).stage != "Restoring":
                pass
        assert [*first]
        assert [*second]
        assert threadpool_info() == before
