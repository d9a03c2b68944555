import gc
import threading
import tracemalloc

from qtpy.QtCore import QThreadPool
from scenes import blurred, disc, mosaic


def test_fifty_runs_and_cancels_leak_no_memory_threads_or_layers(viewer, widget, run, qtbot):
    kernel, source = viewer.add_image(disc(3)), viewer.add_image(blurred(mosaic(160), disc(3)))

    def cycles(count):
        for _ in range(count):
            widget.psf.value = None
            with qtbot.waitSignal(widget.runner.progressed, timeout=60_000):
                widget.run_button.native.click()
            widget.cancel_button.native.click()
            widget.psf.value = kernel
            for (layer,) in run().values():
                viewer.layers.remove(layer)
            viewer.layers.selection.active = source
        qtbot.waitUntil(
            lambda: QThreadPool.globalInstance().activeThreadCount() == 0, timeout=60_000
        )
        qtbot.wait(50)
        gc.collect()
        arrays = tracemalloc.DomainFilter(True, 389047)  # NumPy's
        held = sum(
            trace.size for trace in tracemalloc.take_snapshot().filter_traces([arrays]).traces
        )
        return held, sum("prida-start" in thread.name for thread in threading.enumerate())

    tracemalloc.start()
    try:
        (before, _), (after, threads) = cycles(2), cycles(25)
    finally:
        tracemalloc.stop()
    assert (list(viewer.layers), threads) == ([kernel, source], 0)
    assert after - before < 2 * source.data.nbytes
