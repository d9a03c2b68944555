import threading
import time

import numpy as np
import pytest
import tifffile
from scenes import disc

from napari_prida import deconvolve

distributed = pytest.importorskip("distributed")


def test_a_cluster_gives_the_same_result_though_a_worker_is_killed(prida, image):
    frames = np.stack([np.roll(np.tile(image, (3, 3)), shift) for shift in range(24)])
    tifffile.imwrite("movie.ome.tif", frames, metadata={"axes": "TYX"})
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster:
        killed, finished = [], threading.Event()

        def kill_a_busy_worker():
            while not killed and not finished.is_set():
                for nanny in cluster.workers.values():
                    if not killed and cluster.scheduler.workers[nanny.worker_address].processing:
                        killed.append(nanny.process.process._process)
                        killed[0].kill()
                time.sleep(0.005)

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        options = "--psf", "psf.tif", "--scheduler", cluster.scheduler_address
        done = prida("deblur", "movie.ome.tif", "-o", "out.tif", *options)
        finished.set()
        killer.join()
    assert done.code == 0
    assert len(killed) == 1
    expected = deconvolve(frames, disc(3), axes="TYX").image
    np.testing.assert_array_equal(tifffile.imread("out.tif"), expected)
