"""The inner operations of the solver that restores, as plain array code. See `operations`.

Arrays are (z, y, x), and end at their borders. A `reach` is (−n, n), for neighbours n voxels away.
"""

import itertools
from typing import Any

from .fusing import Array, Arrays, Scales, fused, square

THIRD = 1 / 3  # logarithms are scaled by this, to about the size of the other features


def pairs(count: int) -> list[tuple[int, int]]:
    """The parts of a symmetric tensor, in the order in which they are kept."""
    return [(a, b) for a in range(count) for b in range(a + 1)]


class SolverOperations:
    xp: Any

    def places(self, array: Array, axis: int) -> tuple[Array, Any]:
        """Each pixel's index along an axis, and the length of that axis."""
        size, after = array.shape[axis], array.ndim - 1 - axis % array.ndim
        return self.xp.arange(size).reshape(size, *[1] * after), size

    def _beside(self, array: Array, axis: int, reach: tuple, beyond: Any) -> tuple[Array, Array]:
        """The voxels before and after each along an axis. `beyond` stands in outside the array."""
        xp, (index, size), (back, on) = self.xp, self.places(array, axis), reach
        before = xp.where(index < on, beyond, xp.roll(array, on, axis))
        return before, xp.where(index + on < size, xp.roll(array, back, axis), beyond)

    def _slopes(self, image: Array, count: int, reach: tuple) -> list[Array]:
        sides = (self._beside(image, axis, reach, image) for axis in range(-count, 0))
        return [(after - before) * 0.5 for before, after in sides]

    # The step on the data.

    @fused()
    def weigh_errors(self, model: Array, residual: Array, weight: Array) -> None:
        """Turn `model` into |weight| · (residual − model). A negative weight is a lower bound."""
        error = residual - model
        model[...] = error * self.xp.where(error > 0, abs(weight), self.xp.maximum(weight, 0))

    @fused()
    def divide_spectrum(self, spectrum: Array, transfer: Array, gain: Array) -> None:
        spectrum[...] = spectrum * transfer.conj() * gain

    # The trained prior.

    def smooth(self, image: Array, out: Array, distances: tuple[int, ...], axial: bool) -> None:
        """By (1, 2, 1) / 4 at each distance in turn, along Z or else along Y and X.

        No light is lost at a border. Along Y and X, `out` may be the `image`.
        """
        image = out.copy() if image is out and not distances[1:] else image
        for number, distance in enumerate(distances, 1):
            reach = min(distance, *(image.shape[:1] if axial else image.shape[1:]))
            target = out if number == len(distances) else self.xp.empty_like(out)
            self.smooth_once(image, target, (-reach, reach), axial=axial)
            image = target

    @fused()
    def smooth_once(self, image: Array, out: Array, reach: tuple, *, axial: bool) -> None:
        for axis in (-3,) if axial else (-1, -2):
            before, after = self._beside(image, axis, reach, image)
            image = (before + after) * 0.25 + image * 0.5
        out[...] = image

    @fused()
    def band_power(self, finer: Array, coarser: Array, scale: Array, by: float, out: Array) -> None:
        out[...] = square([(finer - coarser) * scale * by])

    @fused()
    def slope_products(self, image: Array, scale: Array, out: Arrays) -> None:
        count = len(out) // 3 + 1
        slopes = [slope * scale for slope in self._slopes(image, count, (-1, 1))]
        for (a, b), part in zip(pairs(count), out, strict=True):
            part[...] = slopes[a] * slopes[b]

    @fused()
    def describe_voxels(
        self,
        scale: Array,
        smoothed: Arrays,
        powers: Arrays,
        factors: Scales,
        changes: Arrays,
        tensor: Arrays,
        given: Arrays,
        out: Arrays,
    ) -> None:
        """The features of each voxel, in units of its noise. The `given` ones are copied.

        The structure `tensor` becomes the projection onto the directions in which nothing changes.
        """
        xp, places = self.xp, pairs(len(tensor) // 3 + 1)
        powers, bands = [power + 0.1 for power in powers], itertools.pairwise(smoothed)
        each = zip(bands, factors, powers, strict=True)
        features = [(a - b) * scale * by / xp.sqrt(power) for (a, b), by, power in each]
        lights = smoothed[0] - changes[0], smoothed[2], smoothed[-1]
        positive = [*powers, *(xp.maximum(light * scale, 0) + 0.03 for light in lights)]
        features += [xp.log(value) * THIRD for value in positive]
        signed = smoothed[0] * scale, changes[1] * scale
        features += [value / (abs(value) + 0.3) for value in signed]
        trace = sum(part for (a, b), part in zip(places, tensor, strict=True) if a == b) + 1e-6
        shares = [part * (1 / trace) for part in tensor]
        doubled = (share for (a, b), share in zip(places, shares, strict=True) if a != b)
        coherence = square([*shares, *doubled]) + 1e-3
        features += [xp.log(abs(signed[1]) + 0.03) * THIRD, 3 * coherence - 2]
        features += [xp.log(trace + 0.01) * THIRD, *given]
        for target, feature in zip(out, features, strict=True):
            target[...] = feature
        for (a, b), part, share in zip(places, tensor, shares, strict=True):
            part[...] = float(a == b) - share * (1 / coherence)

    def perceptron(self, features: Array, layers: Arrays, out: Array) -> None:
        """On (channel, voxel). A layer's last column is its bias, and ReLUs lie between them."""
        for number, layer in enumerate(layers):
            features = self.xp.maximum(features, 0) if number else features
            features = layer[:, :-1] @ features + layer[:, -1:]
        out[...] = features

    @fused()
    def open_gates(
        self, change: Array, outputs: Arrays, smoothed: Arrays, parts: Arrays, others: Arrays
    ) -> None:
        """The `outputs` say how much of each band is noise: those `parts`. They give the `others`
        too: two paces of smoothing along structures, a factor on the light, and the memory.

        The `change` becomes the noisy image, with more or less of it.
        """
        gates = iter([1 / (1 + self.xp.exp(self.xp.minimum(-value, 30))) for value in outputs])
        for part, (finer, coarser) in zip(parts, itertools.pairwise(smoothed), strict=True):
            part[...] = 2 * next(gates) * (finer - coarser)
        fine, coarse, trust, factor, *memory = gates
        values = fine, coarse, factor + 0.5, *(4 * gate - 2 for gate in memory)
        for target, value in zip(others, values, strict=True):
            target[...] = value
        change[...] = smoothed[0] + (3 * trust - 1.5) * change

    @fused()
    def flow_along(
        self, image: Array, pace: Array, tensor: Arrays, out: Arrays, reach: tuple
    ) -> None:
        slopes, parts = self._slopes(image, len(out), reach), pairs(len(out))
        for a, flux in enumerate(out):
            row = (tensor[parts.index((max(a, b), min(a, b)))] for b in range(len(out)))
            flux[...] = pace * sum(part * slope for part, slope in zip(row, slopes, strict=True))

    @fused()
    def add_divergence(self, image: Array, flux: Arrays, reach: tuple) -> None:
        """No light is lost at a border."""
        total = image
        for axis, part in enumerate(flux, -len(flux)):
            before, after = self._beside(part, axis, reach, -part)
            total = total + (after - before) * 0.5
        image[...] = total

    @fused()
    def keep_cleaned(
        self, specimen: Array, kept: Array, removed: Array, factor: Array, momentum: float
    ) -> None:
        cleaned = (kept - removed) * factor
        specimen[...] = self.xp.maximum(cleaned + momentum * (cleaned - specimen), 0)

    # Total variation, by projected ascent on its dual (Chambolle, 2004).

    @fused()
    def ascend_dual(
        self, image: Array, dual: Arrays, bound: Array, scales: Scales, *, isotropic: bool
    ) -> None:
        xp, step = self.xp, 0.5 / square(scales)
        ahead = (self._beside(image, axis, (-1, 1), image)[1] for axis in range(-len(dual), 0))
        each = zip(dual, ahead, scales, strict=True)
        parts = [part + step * scale * (after - image) for part, after, scale in each]
        for target, part in zip(dual, parts, strict=True):
            size = xp.sqrt(square(parts)) if isotropic else abs(part)
            target[...] = part * (bound / xp.maximum(size, bound))

    @fused()
    def from_dual(self, noisy: Array, dual: Arrays, scales: Scales, out: Array) -> None:
        for axis, (part, scale) in enumerate(zip(dual, scales, strict=True), -len(dual)):
            noisy = noisy + scale * (part - self._beside(part, axis, (-1, 1), 0)[0])
        out[...] = self.xp.maximum(noisy, 0)
