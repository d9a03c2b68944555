"""The solver: a fixed count of steps of plug-and-play ADMM (Venkatakrishnan et al., 2013).

With H the PSF's transfer function, w the weight, and u the specimen, each step is

    z = u + conj(H) / (|H|² + ε) ∗ w·(data − H ∗ (u − d))      exactly, in Fourier space
    u = max(prior(z), 0),  d = z − u

Only the change from the start is convolved. So the start's exact account of haze and of light from
beyond the field stays in force, although H is a plain convolution on a small grid.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._backends import Array, Backend
from .._progress import Progress, Run
from .problem import Problem
from .response import AXIAL, Response

LINE, PAGE = 16, 1024  # floats in a line of the cache, and in a page of memory


class Pace(NamedTuple):
    """One step's numbers. ε is `even`, and grows with the roughness `across` and `along` Z.

    It also holds a share of each `column`'s mean power, which keeps the missing cone quiet. The
    step has a `length`, a share of d is `kept`, and the prior's result gets `momentum`.
    """

    even: float
    across: float = 0.0
    along: float = 0.0
    column: float = 0.0
    length: float = 1.0
    kept: float = 1.0
    momentum: float = 0.0

    def inverse(self, passed: Array, across: Array, along: Array) -> Array:
        """1 / (|H|² + ε), where |H|² is `passed`."""
        total = passed + (self.across * across + self.column * passed.mean(axis=0))
        total += self.along * along + self.even
        return 1 / total


# After the steps, what an `AREA` of smoothings lacks is the residual, deconvolved like this. In a
# stack only a part of an object's light shows in that, so a second round counts on a smaller share.
# A plane's third round takes the last glow from its black areas.
REFUND, AREA, SHARES = Pace(24.0, column=0.3), (1, 2, 2), {2: (1.0, 1.0, 1.0), 3: (1.0, 0.6)}
FAINT = 0.15  # of a point that just shows in the noise: a fainter area gains little
HAZY = 0.02  # the roughness under which a cone's residual is mostly haze that wraps round the block


def refund_gain(response: Response, passed: Array, across: Array, along: Array) -> Array:
    """With conj(H), it turns a residual into the light that is lacking."""
    gain = REFUND.inverse(passed, across, along)
    gain /= gain[0, 0, 0] * passed[0, 0, 0] * np.float32(response.power)
    if response.cone:
        gain *= across / (across + HAZY)
    return gain


class Workspace:
    """Arrays of a block's shape, and smoothing on them."""

    def __init__(self, backend: Backend, shape: tuple[int, ...], ndim: int) -> None:
        self.backend, self.shape, self.ndim, self._count = backend, shape, ndim, 0
        (self.spare,) = self.arrays(1)
        self.spectrum: Array = None

    def arrays(self, count: int) -> tuple[Array, ...]:
        """Zeros. Each starts at another place in a page, or they would collide in the cache."""
        if self.backend.name != "cpu":  # small pieces fit a GPU's pool better
            return tuple(self.backend.xp.zeros(self.shape, np.float32) for _ in range(count))
        size, first = math.prod(self.shape), 3 * LINE * self._count
        apart, self._count = size + -size % PAGE + 3 * LINE, self._count + count
        room = self.floats(first + count * apart)[first:]  # so large, it gets huge pages
        return tuple(part[:size].reshape(self.shape) for part in room.reshape(count, apart))

    def floats(self, count: int) -> Array:
        """Zeros that start a line of the cache. On a GPU all arrays do."""
        room = self.backend.xp.zeros(count + LINE, np.float32)
        return room[-room.ctypes.data // 4 % LINE if isinstance(room, np.ndarray) else 0 :][:count]

    def reach(self, distance: int, axes: Iterable[int]) -> tuple[int, int]:
        distance = min(distance, *(self.shape[axis] for axis in axes))
        return -distance, distance

    def smooth(self, image: Array, out: Array, axes: tuple[int, ...], distance: int) -> None:
        self.backend.smooth(image, out, (distance,), axes == AXIAL)

    def smoothed(self, image: Array, out: Array, *distances: int) -> Array:
        """Along all axes, at each distance in turn. `out` may be the `image`."""
        self.backend.smooth(image, out if self.ndim == 2 else self.spare, distances, False)
        if self.ndim == 3:
            self.backend.smooth(self.spare, out, distances, True)
        return out


class Prior(Protocol):
    """A prior that `fills` works on the whole depth of the grid, and missing data stand in as the
    last step left them. That costs time, but only then is any count of steps sure to be stable.
    """

    paces: list[Pace]
    fills: bool

    def begin(self, room: Workspace, unit: Array, known: Array) -> Any:
        """What will `clean` one block. The `unit` is the faintest point that shows in the noise."""


class Solver:
    """For any block of the shape that the `response` was made for."""

    def __init__(self, backend: Backend, response: Response, prior: Prior) -> None:
        self._backend, self._prior, self._ndim = backend, prior, response.ndim
        self._grid, self._power = response.grid[-response.ndim :], response.power
        self._transfer = backend.transform(backend.upload(response.folded), self._grid)
        self._passed = abs(self._transfer) ** 2 / np.float32(response.power)
        self._roughness = [*map(backend.upload, response.roughness())]
        self._refund = refund_gain(response, self._passed, *self._roughness)

    def solve(self, problem: Problem) -> Run[Array]:
        yield Progress(0, "Restoring")
        backend, xp, paces = self._backend, self._backend.xp, self._prior.paces
        slices = len(problem.start)
        problem = problem.deepened(backend, len(self._passed)) if self._prior.fills else problem
        start, residual, weight, unit = vars(problem).values()
        unit = unit * self._power**-0.5
        room = Workspace(backend, start.shape, self._ndim)
        gaps = None if self._prior.fills else problem.gaps(backend)
        data = start, residual, weight, gaps
        # A gap is filled from its sides, so it calls for less caution than the field's border.
        denoiser = self._prior.begin(room, unit, abs(weight) + (gaps is not None and gaps > 0))
        specimen, noisy, change = room.arrays(3)
        specimen[...] = noisy[...] = start
        del problem

        fitted = start.copy() if self._prior.fills else None
        for step, pace in enumerate(paces):
            yield Progress(step / len(paces), "Restoring")
            xp.subtract(specimen, noisy, out=change)
            change *= pace.kept
            change += specimen
            gain, held = pace.inverse(self._passed, *self._roughness), None
            gain *= pace.length / self._power
            if fitted is not None:
                held = self._filtered(fitted - change, room) * (1 - abs(weight))
                fitted[...] = change
            change = self._correction(change, gain, data, room, held)
            if fitted is not None:
                fitted += change
            denoiser.clean(step, specimen, change, xp.add(specimen, change, out=noisy))
        del denoiser
        self._give_back(specimen, (change, noisy), unit, data, room)
        return specimen[:slices]

    def _give_back(
        self, specimen: Array, spare: tuple, unit: Array, data: tuple, room: Workspace
    ) -> None:
        """Each area gets back the light that the prior took from it, or gave to it."""
        lacking, around = spare
        for share in SHARES[self._ndim]:
            lacking[...] = specimen
            room.smoothed(self._correction(lacking, self._refund, data, room), lacking, *AREA)
            room.smoothed(specimen, around, *AREA)
            lacking *= around / (share * around**2 + (FAINT * unit) ** 2 * (lacking > 0) + 1e-30)
            self._backend.xp.clip(lacking, -0.5, 1, out=lacking)
            specimen *= 1 + room.smoothed(lacking, lacking, *AREA)  # or peaks would get too much

    def _correction(
        self, image: Array, gain: Array, data: tuple, room: Workspace, held: Array = None
    ) -> Array:
        """What the data ask of an `image`, in its place. The errors that are `held` count too."""
        start, residual, weight, gaps = data
        image -= start
        self._backend.weigh_errors(errors := self._filtered(image, room), residual, weight)
        if gaps is not None:  # else a gap would stand out of the errors around it, as if a spot
            errors += gaps * room.smoothed(errors, self._backend.xp.empty_like(errors), 1)
        return self._filtered(errors if held is None else errors + held, room, gain)

    def _filtered(self, image: Array, room: Workspace, gain: Array = None) -> Array:
        """In its place: by H, or with a `gain` by that times conj(H)."""
        backend = self._backend
        room.spectrum = backend.transform(image, self._grid, room.spectrum)
        if gain is None:
            room.spectrum *= self._transfer
        else:
            backend.divide_spectrum(room.spectrum, self._transfer, gain)
        return backend.invert(room.spectrum, self._grid, image.shape[-self._ndim :], image)
