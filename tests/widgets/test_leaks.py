import gc
import threading
import weakref

from qtpy.QtCore import QThreadPool
from scenes import blurred, disc, mosaic


def test_many_runs_and_cancels_leak_no_memory_threads_or_layers(viewer, widget, run, qtbot):
    kernel, source = viewer.add_image(disc(3)), viewer.add_image(blurred(mosaic(), disc(3)))
    results = []

    def cycles(count):
        """Returns how many of the package's objects, which hold its arrays, are left."""
        for _ in range(count):
            widget.psf.value = None
            with qtbot.waitSignal(widget.runner.progressed, timeout=60_000):
                widget.run_button.native.click()
            widget.cancel_button.native.click()
            widget.psf.value = kernel
            for (layer,) in run().values():
                results.append(weakref.ref(layer.data))
                viewer.layers.remove(layer)
            viewer.layers.selection.active = source
        pool = QThreadPool.globalInstance()
        qtbot.waitUntil(lambda: pool.activeThreadCount() == 0, timeout=60_000)
        qtbot.wait(50)
        gc.collect()
        kinds = (
            type(one) for one in gc.get_objects() if not issubclass(type(one), tuple)
        )  # FFT plans
        return sum(str(kind.__module__).startswith("napari_prida") for kind in kinds)

    before, after = cycles(1), cycles(7)
    assert after <= before + 2
    assert sum(result() is not None for result in results) <= 2
    assert list(viewer.layers) == [kernel, source]
    assert not any("prida-start" in thread.name for thread in threading.enumerate())
