"""The solver's steps in PyTorch, so that they can be differentiated.

It mirrors `_restore/steps.py` and `_restore/prior.py`, which say what each part is for. Tensors
are (z, y, x), or (channel, z, y, x).
"""

import itertools

import numpy as np
import torch
from torch import nn

from napari_prida._backends import host
from napari_prida._restore.response import BANDS, Response
from napari_prida._restore.steps import AREA, FAINT, SHARES, refund_gain

from .loops import SLOPE_BACK, Filter, Perceptron, slope, smooth

STEPS, WIDTH, OUTPUTS = {2: 6, 3: 8}, 24, 12
LEAK = 0.01  # of the floor, while training: else a voxel at the floor would learn nothing
TRAITS = 6  # of the whole image. The schedule ends with what each adds to the damping
FIRST_SCHEDULE = (-0.8, 1.2, 1.2, -2.6, -0.2, 0.0, 0.0, -0.7, 0.2, 0.0, 0.0, 0.0, 0.0)


class Twin(nn.Module):
    """Each step's layers are the sum of `shared` ones and of its `own`."""

    def __init__(self, ndim):
        super().__init__()
        steps, count = STEPS[ndim], len(BANDS[ndim])
        self.bands, self.axes, self.memory = BANDS[ndim], (-3, -2, -1)[-ndim:], OUTPUTS - count - 4
        sizes = [2 * count + 9 + self.memory, WIDTH, WIDTH, OUTPUTS]
        shapes = [*zip(sizes[1:], sizes, strict=False), (WIDTH, 2 * count + 1 + TRAITS)]
        first, second, last, outer = (
            gain * torch.randn(shape) / shape[1] ** 0.5
            for gain, shape in zip((0.7, 1.2, 0.1, 0.3), shapes, strict=True)
        )
        biases = [torch.zeros(steps, size) for size in sizes[1:]]
        # It begins as about Wiener's filter in each band.
        first[:count], second[:count] = 0.1 * first[:count], 0.1 * second[:count]
        for band in range(count):
            first[band, count + band], second[band, band], last[band, band] = 1, 1, -2.5
        biases[0][:, :count], biases[2][:, :count], biases[2][:, count : count + 2] = 0.7, 1.2, -2
        self.shared = nn.ParameterList([first, second, last, outer])
        self.own = nn.ParameterList(torch.zeros(steps, *shape) for shape in shapes)
        self.biases = nn.ParameterList(biases)
        self.schedule = nn.Parameter(torch.tensor(FIRST_SCHEDULE).repeat(steps, 1))

    def layers(self):
        """For all steps: the weights, with the biases in a last column; and the context's."""
        *inner, outer = (a + b for a, b in zip(self.shared, self.own, strict=True))
        pairs = zip(inner, self.biases, strict=True)
        return *(torch.cat([weights, bias[..., None]], -1) for weights, bias in pairs), outer

    def forward(self, problem, kernel, signal_to_noise, grain):
        start, residual, weight, deviation = map(torch.from_numpy, vars(problem).values())
        response, axes = Response.of(kernel, start.shape, len(self.axes)), self.axes
        transfer = np.fft.rfftn(response.folded).astype(np.complex64)
        passed = np.abs(transfer) ** 2 / np.float32(response.power)
        bands, rough = response.bands(), response.roughness()
        passed, bands, *rough = map(torch.from_numpy, (passed, bands, *rough))
        traits = torch.tensor(np.r_[response.traits(signal_to_noise), grain], dtype=torch.float32)
        known, unit = weight.abs(), deviation / response.power**0.5
        gaps, grid = problem.gaps(host()), response.grid[-len(axes) :]
        seen = smooth(known if gaps is None else known + torch.from_numpy(gaps > 0), axes, 1, 2)

        def errors(specimen):
            error = residual - Filter.apply(specimen - start, transfer, None, grid)
            error = known * torch.where(weight < 0, error.relu(), error)
            return (
                error if gaps is None else error + torch.from_numpy(gaps) * smooth(error, axes, 1)
            )

        specimen, removed, memory = start, 0, torch.zeros(self.memory, *start.shape)
        for numbers, first, *later, outer in zip(self.schedule, *self.layers(), strict=True):
            level, across, along, column, pace, kept, momentum = numbers[:-TRAITS]
            damping = level + numbers[-TRAITS:] @ traits
            roughness = 0.3 + across.exp() * rough[0] + along.exp() * rough[1]
            inverse = 1 / (passed + damping.exp() * roughness + column.exp() * passed.mean(0))
            noise = bands @ (passed * inverse**2).flatten() / bands.sum(1) + 1e-4
            share = bands @ (passed * inverse).flatten() / bands.sum(1)
            context = torch.cat([noise.log() / 3, 2 * share - 1, damping[None] / 3, traits])
            error, gain = (
                errors(specimen - kept.sigmoid() * removed),
                inverse * pace.exp() / response.power,
            )
            change = Filter.apply(error, transfer.conj(), gain, grid)
            layers = torch.cat([first[:, :-1], first[:, -1:] + outer @ context[:, None]], 1), *later
            noisy, levels = specimen + change, (noise * bands.mean(1)).view(-1, 1, 1, 1)
            cleaned, memory = self._prior(noisy, change, 1 / unit, seen, memory, levels, layers)
            cleaned = cleaned + momentum * (cleaned - specimen)
            specimen = nn.functional.leaky_relu(cleaned, LEAK * self.training)
            removed = noisy - specimen
        gain = torch.from_numpy(refund_gain(response, passed.numpy(), *response.roughness()))
        for share in SHARES[len(axes)]:
            lacking = Filter.apply(errors(specimen), transfer.conj(), gain, grid)
            lacking, light = smooth(lacking, axes, *AREA), smooth(specimen, axes, *AREA).relu()
            pull = light / (share * light**2 + (FAINT * unit) ** 2 * (lacking > 0) + 1e-15)
            specimen = specimen * (1 + smooth((lacking * pull).clamp(-0.5, 1), axes, *AREA))
        return specimen

    def _prior(self, noisy, change, scale, seen, memory, levels, layers):
        axes, smoothed = self.axes, [noisy]
        for own, reach in self.bands:
            smoothed.append(smooth(smoothed[-1], own, reach))
        details = torch.stack([a - b for a, b in itertools.pairwise(smoothed)])
        relative = details * (scale * levels.rsqrt())
        energies = smooth(relative * relative, axes, 1) + 0.1
        lights = torch.stack([noisy - change, smoothed[2], smoothed[-1]]) * scale
        signed = torch.stack([noisy, smooth(change, axes, 1)]) * scale
        with torch.no_grad():
            along, coherence, steepness = self._directions(smoothed[2], scale)
        features = [
            relative * energies.rsqrt(),
            energies.log() * (1 / 3),
            (lights.relu() + 0.03).log() * (1 / 3),
            signed / (signed.abs() + 0.3),
            (signed[1:].abs() + 0.03).log() / 3,
            torch.stack([3 * coherence - 2, (steepness + 0.01).log() / 3, 2 - 2 * seen]),
            memory,
        ]
        gates = Perceptron.apply(torch.cat(features).flatten(1), *layers).sigmoid()
        gates, others, memory = gates.view(-1, *noisy.shape).split([len(details), 4, self.memory])
        removed, (fine, coarse, trust, factor) = 0, others
        for (own, reach), part in zip(
            self.bands[::-1], (gates * details).unbind()[::-1], strict=True
        ):
            removed = part + smooth(removed - part, own, reach)
        removed = 2 * removed
        for gate, image, reach in (fine, noisy, 1), (coarse, smoothed[2], 2):
            slopes = [slope(image, axis, reach) for axis in axes]
            for axis, row in zip(axes, along, strict=True):
                first, *rest = (part * own for part, own in zip(row, slopes, strict=True))
                removed = removed + slope(gate * sum(rest, first), axis, reach, SLOPE_BACK)
        near, far = (4 * memory - 2).chunk(2)
        memory = torch.cat([smooth(near, axes, 1), smooth(far, axes, 1, 2, 4)])
        return (noisy - removed + (3 * trust - 1.5) * change) * (0.5 + factor), memory

    def _directions(self, image, scale):
        slopes = [slope(image, axis, 1) * scale for axis in self.axes]
        axes = range(len(slopes))
        parts = {
            (a, b): smooth(slopes[a] * slopes[b], self.axes, 1, 2)
            for a in axes
            for b in axes[: a + 1]
        }
        trace = sum(parts[a, a] for a in axes) + 1e-6
        parts = {pair: part / trace for pair, part in parts.items()}
        coherence = sum((1 + (a != b)) * part * part for (a, b), part in parts.items()) + 1e-3
        parts = {(a, b): float(a == b) - part / coherence for (a, b), part in parts.items()}
        return [[parts[max(a, b), min(a, b)] for b in axes] for a in axes], coherence, trace
