"""A PSF at another voxel size."""

import numpy as np
from scipy import interpolate


def resampled(kernel: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """The kernel resampled about its middle, for voxels that are `ratios` times as large.

    A pixel gathers the light that falls on it, while a slice is a sample at one focus.
    """
    for axis, (size, ratio) in enumerate(zip(kernel.shape, ratios, strict=True)):
        if ratio == 1 or size == 1:
            continue
        old, reach = np.arange(size) - size // 2, int(np.ceil(size / 2 / ratio - 0.5))
        new = np.arange(-reach, reach + 1) * ratio
        if axis < kernel.ndim - 2:
            new = new[np.abs(new) <= old[-1]]
            matrix = interpolate.CubicSpline(old, np.eye(size), bc_type="natural")(new)
        else:
            edges = np.append(old - 0.5, old[-1] + 0.5)
            gathered = interpolate.CubicSpline(edges, np.tri(size + 1, size, -1), bc_type="natural")
            before, after = (np.clip(new + side * ratio, *edges[[0, -1]]) for side in (-0.5, 0.5))
            matrix = gathered(after) - gathered(before)
        kernel = np.moveaxis(np.tensordot(matrix, kernel, (1, axis)), 0, axis)
    return kernel.clip(0) / kernel.clip(0).sum()
