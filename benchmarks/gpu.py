"""A GPU beside the CPU: from what size it gains, and a stack of real size. Needs 30 GB."""

import numpy as np
from workloads import in_a_process, machine, seconds

from napari_prida import deconvolve
from napari_prida._backends.cuda.backend import CudaBackend
from napari_prida._cli.device_runs import VOXEL, Example, plain_richardson_lucy
from napari_prida._machine import on_cores

SMALL = {"plane": [(512, 512), (1024, 1024)], "confocal": [(32, 128, 128), (64, 256, 256)]}
START = "from napari_prida._backends import devices; "


def restoring(image, psf, device):
    return lambda: deconvolve(image, psf, voxel_size=VOXEL[-image.ndim :], device=device)


def real_size():
    for kind in ("confocal", "widefield"):
        _, psf, part = Example.of(kind, (64, 256, 256))
        restoring(part, psf, "cuda")()
        stack = np.tile(part, (1, 8, 8))
        calls = restoring(stack, psf, "cuda"), lambda: plain_richardson_lucy(stack, psf)  # noqa: B023
        ours, plain = map(seconds, calls)
        print(f"{kind} 64×2048×2048: {ours:.1f} s; plain Richardson-Lucy {plain:.1f} s", flush=True)


def small_sizes():
    started, bare = (in_a_process("-c", START + end)[0] for end in ("devices.gpu_problem()", ""))
    print(f"Starting and checking the GPU takes {started - bare:.1f} s, once in each process")
    for kind, shapes in SMALL.items():
        for shape in shapes:
            _, psf, image = Example.of(kind, shape)
            gpu, cpu = (seconds(restoring(image, psf, device), 3) for device in ("cuda", "cpu"))
            with on_cores(4):
                few = seconds(restoring(image, psf, "cpu"))
            print(f"{kind} {shape}: GPU {gpu:.2f} s, CPU {cpu:.2f} s, on 4 cores {few:.2f} s")


if __name__ == "__main__":
    print(f"{CudaBackend().describe()}; {machine()}")
    real_size()
    small_sizes()
