"""How an image samples the specimen."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage


@dataclass(frozen=True)
class Geometry:
    """The `voxel` is in µm if `calibrated`. Else it has only the right ratios, or is empty.

    In a skewed stack, a column of the specimen moves by `shear` pixels along Y and X from one
    slice to the next. The blur is then still a convolution on the stack's own grid.
    """

    shape: tuple[int, ...]
    voxel: tuple[float, ...] = ()
    calibrated: bool = False
    shear: tuple[float, float] = (0.0, 0.0)

    def binned(self, binning: tuple[int, ...]) -> "Geometry":
        down, across = np.multiply(self.shear, binning[0]) / binning[1:]
        shape, voxel = np.floor_divide(self.shape, binning), np.multiply(self.voxel, binning)
        return Geometry((*shape.tolist(),), (*voxel.tolist(),), self.calibrated, (down, across))

    def widened(self, frame: tuple[int, ...]) -> tuple[int, ...]:
        """The frame that holds, once sheared, an upright kernel of the given one."""
        reach = np.ceil(np.abs((0, *self.shear)) * (frame[0] // 2)).astype(int)
        return (*(frame + 2 * reach).tolist(),) if len(frame) == 3 else frame

    def sheared(self, kernel: np.ndarray) -> np.ndarray:
        """An upright kernel as the stack records it."""
        if not any(self.shear):
            return kernel
        moves = np.outer(np.arange(len(kernel)) - len(kernel) // 2, self.shear)
        light = np.array([*map(ndimage.shift, kernel, moves)]).clip(0)
        return light / light.sum()
