"""Files and tiles on the workers of a real Dask cluster, on this machine."""

import os
import pickle
import threading
import time
from pathlib import Path, PureWindowsPath

import numpy as np
import pytest
import tifffile
import zarr
from scenes import disc

from napari_prida import deconvolve
from napari_prida._batch import cluster as ours
from napari_prida._batch.tasks import Batch
from napari_prida._pipeline import run, tiles

distributed = pytest.importorskip("distributed")

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster:
        yield cluster


@pytest.fixture
def on_it(prida, cluster):
    return lambda *more: prida("deblur", *more, "--scheduler", cluster.scheduler_address)


@pytest.fixture
def plate(image):
    Path("plate").mkdir()
    wells = [np.roll(np.tile(image, (3, 3)), shift) for shift in range(8)]
    for number, well in enumerate(wells):
        tifffile.imwrite(f"plate/well{number}.tif", well)
    return wells


def assert_restored(plate):
    for number, well in enumerate(plate):
        expected = deconvolve(well, disc(3)).image
        np.testing.assert_array_equal(tifffile.imread(f"out/well{number}_sharp.ome.tif"), expected)
    assert not [name for name in os.listdir("out") if name.startswith(".")]


def test_workers_take_whole_files_side_by_side_and_a_second_run_resumes(
    on_it, plate, cluster, monkeypatch
):
    monkeypatch.setattr(Batch, "_restore", None)  # which only this process would notice
    Path("plate/bad.tif").write_text("no image")
    with (
        distributed.Client(cluster, set_as_default=False) as client,
        distributed.get_task_stream(client) as stream,
    ):
        done = on_it("plate", "-o", "out", "--psf", "psf.tif")
    assert (done.code, "8 restored" in done.out, "bad.tif" in done.err) == (1, True, True)
    assert_restored(plate)
    spans = sorted((s["start"], s["stop"]) for task in stream.data for s in task["startstops"])
    assert spans[1][0] < spans[0][1]
    assert "8 done earlier" in on_it("plate", "-o", "out", "--psf", "psf.tif").out


def test_files_that_are_restored_together_share_one_recipe(on_it, prida, plate):
    assert on_it("plate", "-o", "out", "--together").code == 0
    assert prida("deblur", "plate", "-o", "here", "--together").code == 0
    for name in ("well0_sharp.ome.tif", "well7_sharp.ome.tif"):
        there, here = (tifffile.imread(Path(folder, name)) for folder in ("out", "here"))
        np.testing.assert_allclose(there, here, atol=0.5)


def test_workers_that_see_other_files_get_the_pixels_sent(on_it, plate, monkeypatch):
    def seen_otherwise(path):
        return (0, 0)

    monkeypatch.setattr(ours, "_stamp", seen_otherwise)
    assert on_it("plate", "-o", "out", "--psf", "psf.tif").code == 0
    assert_restored(plate)


def test_workers_write_their_own_chunks_of_a_large_zarr(on_it, image, cluster, monkeypatch):
    def make_it_large(side, above):
        from napari_prida._pipeline import run, tiles

        tiles.TILE, run.SPREAD_ABOVE = tiles.TILE | {2: side}, above

    tifffile.imwrite("large.tif", large := np.tile(image, (4, 5))[:-7, :-3])
    with distributed.Client(cluster, set_as_default=False) as client:
        client.run(make_it_large, 200**2, 0)
        try:
            assert on_it("large.tif", "-o", "out.ome.zarr", "--psf", "psf.tif").code == 0
        finally:
            client.run(make_it_large, tiles.TILE[2], run.SPREAD_ABOVE)
    monkeypatch.setitem(tiles.TILE, 2, 200**2)
    written, expected = zarr.open("out.ome.zarr"), deconvolve(large, disc(3)).image
    assert max(written["0"].chunks) <= 200
    np.testing.assert_array_equal(written["0"][:], expected)
    assert written.attrs["omero"]["channels"][0]["window"]["max"] == expected.max()


def test_paths_travel_as_text():
    parcel = ours.packed({"input": [PureWindowsPath(r"\\storage\lab\well.tif")]})
    assert b"WindowsPath" not in parcel
    assert pickle.loads(parcel) == {"input": [Path("//storage/lab/well.tif")]}


def test_nothing_is_lost_though_a_worker_is_killed(on_it, plate, cluster):
    killed, finished = [], threading.Event()

    def kill_a_worker_that_writes():
        while not killed and not finished.is_set():
            for nanny in cluster.workers.values():
                busy = cluster.scheduler.workers[nanny.worker_address].processing
                if not killed and busy and [*Path("out").glob(".*/new.tif")]:
                    killed.append(nanny.process.process._process)
                    killed[0].kill()
            time.sleep(0.002)

    (killer := threading.Thread(target=kill_a_worker_that_writes)).start()
    done = on_it("plate", "-o", "out", "--psf", "psf.tif")
    finished.set()
    killer.join()
    assert (done.code, len(killed)) == (0, 1)
    assert_restored(plate)
