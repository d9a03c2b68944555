"""The solvers' inner operations, as plain array code that NumPy and CuPy both run.

Images are C-contiguous float32 arrays, and are periodic unless an operation says otherwise. Results
go into the arguments. Sums come back as numbers on the device, so nothing here waits for a GPU.
"""

import numpy as np

from .fusing import Array, Arrays, Scales, fused, square
from .solver_operations import SolverOperations

BIN = 4  # pixels along Y and X in one pixel of a coarse grid
DARKEST = 1e-12  # subnormal numbers are slow
TV_FLOOR = 1e-3  # the published iteration penalises smaller gradients quadratically
LARGEST_GAIN = float(np.log(1000))  # the most that a kernel's entry may grow in one of its steps
ROUNDING = 2e-6  # a relative gradient this small is float32 error, which a step would magnify


class Operations(SolverOperations):
    def _gradient(self, image: Array, scales: Scales) -> list[Array]:
        axes = enumerate(scales, -len(scales))
        return [scale * (self.xp.roll(image, -1, axis) - image) for axis, scale in axes]

    def _gradient_adjoint(self, parts: Arrays, scales: Scales) -> Array:
        axes = enumerate(zip(parts, scales, strict=True), -len(scales))
        first, *others = (scale * (self.xp.roll(part, 1, a) - part) for a, (part, scale) in axes)
        return sum(others, first)

    def _neighbours(self, array: Array, axis: int) -> tuple[Array, Array]:
        """The voxels before and after each along an axis. At a border it is the voxel itself."""
        return self._beside(array, axis, (-1, 1), array)

    # The published iteration.

    @fused(sums=1)
    def weigh_residual(self, model: Array, blurred: Array, weight: Array) -> tuple:
        """Turn `model` into weight · (model − blurred), and sum the weighted squares."""
        error = model - blurred
        model[...] = weighted = weight * error
        return ((weighted * error).sum(dtype=float),)

    @fused()
    def correlate(self, residual: Array, image: Array, kernel: Array) -> None:
        """On spectra: image ← residual · conj(image), and residual ← residual · conj(kernel)."""
        image[...] = residual * image.conj()
        residual[...] = residual * kernel.conj()

    @fused(sums=1)
    def tv_flux(
        self, image: Array, out: Arrays, extent: tuple, scales: Scales, *, isotropic: bool
    ) -> tuple:
        """out = ∇image / |∇image| within its leading `extent`, and sum the total variation."""
        xp, parts = self.xp, self._gradient(image, scales)
        for axis, size in enumerate(extent, -len(extent)):
            index = self.places(image, axis)[0]
            ends = (size - 1 if along == axis else size for along in range(-len(extent), 0))
            parts = [xp.where(index < end, part, 0) for part, end in zip(parts, ends, strict=True)]
        norms = [xp.sqrt(square(parts))] if isotropic else [abs(part) for part in parts]
        for axis, flux in enumerate(out):
            flux[...] = parts[axis] * (1 / xp.maximum(norms[0 if isotropic else axis], TV_FLOOR))
        return (sum(norms[1:], norms[0]).sum(dtype=float),)

    @fused()
    def add_tv_gradient(self, gradient: Array, flux: Arrays, scales: Scales, weight: float) -> None:
        gradient[...] = gradient + weight * self._gradient_adjoint(flux, scales)

    def image_step(self, image: Array, gradient: Array, step: float) -> None:
        """Descend so that the steepest pixel moves by step · max(image)."""
        brightest, steepest = self.xp.maximum(image.max(), 0), abs(gradient).max() + 1e-30
        rate = self.xp.where(steepest > ROUNDING * brightest, step * brightest / steepest, 0)
        image -= rate * gradient

    def mirror_step(self, kernel: Array, gradient: Array, step: float) -> None:
        """PRIDA's entropic step on the simplex, with a step size for each entry."""
        rate = step * kernel.max() / (abs(gradient).max() + 1e-200)
        kernel *= self.xp.exp(self.xp.minimum(-rate * gradient / (kernel + 2.2e-16), LARGEST_GAIN))
        kernel /= kernel.sum()

    # The search for a kernel, against an image of edges.

    @fused()
    def keep_edges(
        self, image: Array, scales: Scales, threshold: float, darkness: float, out: Array
    ) -> None:
        """out = ∇ᵀ(∇image, where its square exceeds `threshold`) + darkness · (the lit pixels)."""
        xp, parts = self.xp, self._gradient(image, scales)
        strong = square(parts) > threshold
        edges = self._gradient_adjoint([xp.where(strong, part, 0) for part in parts], scales)
        out[...] = edges + xp.where(image > xp.sqrt(threshold * 0.5), darkness * image, 0)

    @fused(sums=1)
    def gradient_energy(self, image: Array, scales: Scales) -> tuple:
        return (square(self._gradient(image, scales)).sum(dtype=float),)

    @fused(sums=1)
    def strong_edges(
        self, image: Array, scales: Scales, threshold: Array, share: float, out: Arrays
    ) -> tuple:
        """out = ∇image, times `share` where its square is under `threshold`. Count the others."""
        parts = self._gradient(image, scales)
        strong = square(parts) > threshold
        for part, edges in zip(parts, out, strict=True):
            edges[...] = part * self.xp.where(strong, 1, share)
        return (self.xp.where(strong, 1, 0).sum(dtype=float),)

    @fused()
    def solve_spectrum(
        self, spectrum: Array, data: Array, response: Array, laplacian: Array, penalty: float
    ) -> None:
        """spectrum ← (data + penalty · spectrum) / (response + penalty · laplacian)."""
        spectrum[...] = (data + spectrum * penalty) * (1 / (response + penalty * laplacian))

    @fused()
    def edge_terms(
        self,
        blurred: Array,
        edges: Arrays,
        differences: Arrays,
        gain: Array,
        noise: Array,
        power: Array,
        cross: Array,
    ) -> None:
        """power = gain · Σ|edges|² + noise, and cross = blurred · Σ differences · conj(edges)."""
        first, *others = (d * edge.conj() for d, edge in zip(differences, edges, strict=True))
        cross[...] = sum(others, first) * blurred
        power[...] = gain * square([part for e in edges for part in (e.real, e.imag)]) + noise

    @fused()
    def local_mean(self, values: Array, out: Array) -> None:
        """out = the mean of `values` over 3 points along each axis."""
        total = values
        for axis in range(values.ndim):
            total = self.xp.roll(total, 1, axis) + total + self.xp.roll(total, -1, axis)
        out[...] = total * (1 / 3**values.ndim)

    @fused(sums=1)
    def mirror_trial(
        self, trial: Array, best: Array, before: Array, step: Array, momentum: Array
    ) -> tuple:
        """Turn the direction in `trial` into best · exp(momentum − step · that), and sum it."""
        xp = self.xp
        growth = momentum * xp.log(best / before) - step * trial
        trial[...] = grown = xp.maximum(best * xp.exp(xp.minimum(xp.maximum(growth, -3), 3)), 1e-7)
        return (grown.sum(dtype=float),)

    def mirror_search(
        self, history: Array, product: Array, target: Array, state: Array, most: float, first: bool
    ) -> None:
        """One step of accelerated mirror descent on a²·kᵀAk/2 − a·kᵀ·target, for a gain a ≤ `most`.

        `history` holds the trial, the best kernel, the one before that, and the best one's
        gradient. `product` is A·trial. The trial is accepted if it is better or the `first`; else
        the step size halves. `state` is that size, the least cost, and the run of accepted steps.
        """
        xp, (trial, best, before, gradient), (step, least, streak) = self.xp, history, state
        quadratic, linear = (trial * product).sum() + 1e-30, (trial * target).sum()
        gain = xp.minimum(xp.maximum(linear / quadratic, 0.5), most)
        cost = gain * (gain * quadratic / 2 - linear)
        accepted = (cost <= least) | first
        before[...], best[...] = xp.where(accepted, best, before), xp.where(accepted, trial, best)
        gradient[...] = xp.where(accepted, gain * (gain * product - target), gradient)
        step = xp.where(accepted, step * (1.0 if first else 1.15), step / 2)
        streak = xp.where(accepted, 0.0 if first else streak + 1, 0.0)

        height = best / best.max()
        sizes = (height + 0.01) ** -0.5  # each entry has its own
        trial[...] = sizes * (gradient - (best * sizes * gradient).sum() / (best * sizes).sum())
        step = xp.where(step > 0, step, 0.3 / ((abs(trial) * height).max() + 1e-30))
        trial /= self.mirror_trial(trial, best, before, step, streak / (streak + 3))[0]
        state[...] = xp.stack([step, xp.where(accepted, cost, least), streak])

    # The restoration of photon counts. Arrays are (z, y, x), and end at their borders.

    @fused()
    def poisson_hold(
        self, out: Array, blurred: Array, weight: Array, background: Array, noise: tuple
    ) -> None:
        """Its adjoint blur says how strongly the data hold each voxel of the specimen.

        Under pure shot noise it is the weight. The `noise` is the variance's gain and offset, and
        its value at the `background`.
        """
        xp, (gain, offset, dark) = self.xp, noise
        light = xp.maximum(blurred - background, 0) + dark / xp.maximum(xp.sqrt(dark), gain)
        out[...] = light * abs(weight) / xp.maximum(gain * blurred + offset, dark)

    @fused(sums=2)
    def poisson_residual(
        self, model: Array, blurred: Array, weight: Array, background: Array, noise: tuple
    ) -> tuple:
        """Turn `model` into p · (blurred − light), for p = weight / variance(light). Sum it, and p.

        The light is model + background, and `noise` is the variance's gain, offset and least
        value. A negative weight marks a lower bound.
        """
        xp, light, (gain, offset, least) = self.xp, model + background, noise
        precision = xp.where(light < blurred, abs(weight), xp.maximum(weight, 0))
        precision = precision / xp.maximum(gain * light + offset, least)
        model[...] = residual = precision * (blurred - light)
        return residual.sum(dtype=float), precision.sum(dtype=float)

    @fused()
    def irls_weights(self, image: Array, scales: Scales, prior: tuple, out: Array) -> None:
        """out = strength / (m²·r).

        m is the image's mean over 3×3×3 voxels, plus `faint`, and r² = |∇image|² / m² + texture².
        """
        (strength, texture, faint), level, energy = prior, image, 0
        for axis, scale in enumerate(scales):
            level = sum(self._neighbours(level, axis), level)
            steps = [near - image for near in self._neighbours(image, axis)]
            energy = energy + scale * scale * 0.5 * square(steps)
        level = level * (1 / 27) + faint
        out[...] = strength / (level * self.xp.sqrt(energy + square([texture * level])))

    @fused()
    def poisson_step(
        self,
        ahead: Array,
        image: Array,
        gradient: Array,
        sensitivity: Array,
        weights: Arrays,
        scales: Scales,
        step: float,
        momentum: float,
        fall: float,
    ) -> None:
        """image ← ahead + step · (gradient − the prior's) / (sensitivity / ahead + 2·Σ weights).

        The prior is quadratic, with the IRLS `weights`. `gradient` becomes the next point ahead:
        image + momentum · its change. Neither falls below the share `fall` of what it came from.
        """
        xp, ascent, curvature = self.xp, gradient, 0
        for axis, scale in enumerate(scales):
            (own,) = weights
            pairs = zip(*(self._neighbours(a, axis) for a in (ahead, own)), strict=True)
            for near, theirs in pairs:
                coupling = scale * scale * 0.5 * (own + theirs)
                ascent, curvature = ascent + coupling * (near - ahead), curvature + coupling
        change = step * ahead * ascent / (sensitivity + 2 * ahead * curvature)
        moved = xp.maximum(xp.maximum(ahead + change, fall * ahead), DARKEST)
        gradient[...] = xp.maximum(moved + momentum * (moved - image), fall * moved)
        image[...] = moved

    def coarsen(self, fine: Array, coarse: Array, corner: tuple[int, int]) -> None:
        """Add the means of `fine`, under lateral tents that are BIN pixels apart, to `coarse`.

        `corner` is where `fine` begins, in its own pixels from the first tent's peak.
        """
        rows, columns = self._tents(coarse, fine, corner)
        coarse += rows @ fine @ columns.transpose() / BIN**2

    def interpolate(self, coarse: Array, fine: Array, corner: tuple[int, int]) -> None:
        """Add `coarse`, interpolated linearly, to `fine`: BIN² times the adjoint of `coarsen`."""
        rows, columns = self._tents(coarse, fine, corner)
        fine += rows.transpose() @ (coarse @ columns)

    def _tents(self, coarse: Array, fine: Array, corner: tuple[int, int]) -> Arrays:
        tents = []
        for axis, start in enumerate(corner, -2):
            nodes, pixels = (self.xp.arange(a.shape[axis], dtype="f4") for a in (coarse, fine))
            tents.append(self.xp.maximum(1 - abs((pixels + start) / BIN - nodes[:, None]), 0))
        return tents

    # The fit of a scene to a power spectrum. Powers are logarithms, which float32 holds.

    def scene_errors(
        self, cells: tuple, own: Array, shared: Arrays, tails: float
    ) -> tuple[Arrays, Array, Array]:
        """For each cell: the Jacobian's columns and the error; its IRLS weight; and its cost."""
        xp, (observed, weight, shapes, response, noise) = self.xp, cells
        scene = response + own + sum(p * shape for p, shape in zip(shared, shapes, strict=False))
        noise = noise + shared[-1]
        ratio = xp.exp(xp.maximum(-abs(scene - noise), -20))  # any less would get subnormal
        share = xp.where(scene > noise, 1, ratio) / (1 + ratio)
        error = observed - xp.maximum(scene, noise) - xp.log(1 + ratio)
        surprise = 1 + weight * error * error / tails
        columns = [share, *(shape * share for shape in shapes), 1 - share, error]
        return columns, weight / surprise, tails * xp.log(surprise)
