"""Speed and memory, beside 30 steps of scikit-image's Richardson-Lucy with the true PSF."""

import tracemalloc
from functools import partial

from skimage import restoration
from workloads import confocal, defocus, exposed, in_a_process, machine, scene, seconds

from napari_prida import compare, deblur, deconvolve

READY = """
import time; start = time.perf_counter()
import numpy as np
from napari_prida import deblur
image, times = np.random.default_rng(0).random((64, 64)).cumsum(0), [start, time.perf_counter()]
for _ in range(2):
    deblur(image, psf=np.ones((3, 3)))
    times.append(time.perf_counter())
importing, first, second = np.diff(times)
print(f"A new launch: imports {importing:.2f} s, loading kernels {first - second:.2f} s.")
"""


def copies(call, image):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / image.nbytes


def rows():
    for shape, kinds in [
        ((255, 255), ("paper", "blind")),
        ((1024, 1024), ("PSF given",)),
        ((2048, 2048), ("blind", "PSF given")),
        ((64, 256, 256), ("blind", "PSF given")),
    ]:
        sharp, psf = scene(shape), defocus() if len(shape) == 2 else confocal()
        image = exposed(sharp, psf)
        runs = {
            "paper": partial(deblur, image, 19, preset="paper"),
            "blind": partial(deblur, image, device="cpu"),
            "PSF given": partial(deconvolve, image, psf, device="cpu"),
        }
        theirs = partial(restoration.richardson_lucy, image, psf, 30, clip=False)
        usual = None
        for name, call in [("scikit-image", theirs), *((kind, runs[kind]) for kind in kinds)]:
            restored = call()
            inner = (..., slice(32, -32), slice(32, -32))  # Richardson-Lucy rings at the border
            before, after = (
                compare(one[inner], sharp[inner]).psnr
                for one in (image, getattr(restored, "image", restored))
            )
            taken = seconds(call)
            usual = usual or taken
            cells = f"{taken:.2f}", f"{taken / usual:.2f}", f"{copies(call, image):.1f}"
            yield "×".join(map(str, shape)), name, *cells, f"{after - before:+.1f}"


if __name__ == "__main__":
    print("| Size | Work | Seconds | Ratio | Peak, in copies | Gain, dB |\n" + "|---" * 6 + "|")
    for row in rows():
        print(f"| {' | '.join(row)} |", flush=True)
    in_a_process("-c", READY)
    print(machine())
