"""Loops for the final restoration's ADMM. Images are periodic.

Each split variable z and its multiplier are stored as their sum, the `state`, from which a
proximal step gives z back. That halves the memory.
"""

import itertools
from typing import Any

from ..compiling import bare
from ..stencils import Field, stencil
from ..symbols import Symbol, maximum, minimum, where
from .edges import gradient, square

RELAXATION = 1.9  # over-relaxed ADMM converges faster, up to 2
BLOCK = 32  # layers along the first axis


@stencil()
def fit_data(
    model: Field, state: Field, blurred: Field, weight: Field, penalty: Symbol, relaxation: Symbol
) -> None:
    seen, signed, old = blurred.get(), weight.get(), state.get()

    def nearest_fit(value: Symbol) -> Symbol:
        trust = where(value < seen, abs(signed), maximum(signed, 0))
        return (trust * seen + penalty * value) / (trust + penalty)

    new = old + relaxation * (model.get() - nearest_fit(old))
    state.set(new)
    model.set(2 * nearest_fit(new) - new)


def _shrunk(state: Field, least: Field, jointly: Symbol | None, each: Symbol) -> list[Symbol]:
    """The proximal step of Huber's penalty, which keeps at `least` this share of a gradient.

    Its threshold applies to the axes `jointly`, or else to `each`.
    """
    parts, share = [state[axis].get() for axis in range(state.ndim)], least.get()
    if jointly is not None:
        keep = maximum(1 - jointly / (square(parts) + 1e-20).sqrt(), share)
        return [keep * part for part in parts]
    limits = (minimum((1 - share) * abs(part), each) for part in parts)
    return [one - minimum(maximum(one, -by), by) for one, by in zip(parts, limits, strict=True)]


@stencil()
def _advance_gradient(
    image: Field,
    state: Field,
    least: Field,
    thresholds: list,
    slopes: list[Symbol],
    relaxation: Symbol,
) -> None:
    pairs = zip(gradient(image, slopes), _shrunk(state, least, *thresholds), strict=True)
    for axis, (found, kept) in enumerate(pairs):
        state[axis].set(state[axis].get() + relaxation * (found - kept))


@stencil()
def _prior_pull(
    image: Field,
    state: Field,
    least: Field,
    thresholds: list,
    slopes: list[Symbol],
    relaxation: Symbol,
    floor_state: Field,
    floor: Symbol,
    floor_penalty: Symbol,
) -> None:
    def reflected(state: Field, least: Field, axis: int) -> Symbol:
        return 2 * _shrunk(state, least, *thresholds)[axis] - state[axis].get()

    bound = floor_state.get()
    bound += relaxation * (image.get() - maximum(bound, floor))
    pull = floor_penalty * (2 * maximum(bound, floor) - bound)
    for axis, slope in enumerate(slopes):
        before = reflected(state.moved(axis, -1), least.moved(axis, -1), axis)
        pull += slope * (before - reflected(state, least, axis))
    floor_state.set(bound)
    image.set(pull)


_advance_rows, _pull_rows = _advance_gradient.rows, _prior_pull.rows


@bare
def fit_prior(
    first: int, last: int, seams: bool, layers: int, rows: int, advance: tuple, pull: tuple
) -> None:
    """Both, layer by layer of so many `rows`, in these blocks.

    A pull needs the layer before it advanced, and spoils that layer's gradient. So each block's
    last layer is advanced beforehand, in a pass over the `seams`.
    """
    for layer in range(first * BLOCK, min(last * BLOCK, layers)):
        if seams == (layer % BLOCK == BLOCK - 1 or layer == layers - 1):
            _advance_rows(layer * rows, (layer + 1) * rows, None, advance)
        if not seams:
            _pull_rows(layer * rows, (layer + 1) * rows, None, pull)


@stencil()
def ease(
    image: Field, slopes: list[Symbol], steps: list[Any], scale: Symbol, edge: Symbol, out: Field
) -> None:
    """`steps` lead back and on along Y, and then along X."""
    rows = [image, *(image.moved(-2, by) for by in steps[:2])]
    points = [*rows, *(row.moved(-1, by) for row, by in itertools.product(rows, steps[2:]))]
    energy = square([part for point in points for part in gradient(point, slopes)]) * (1 / 9)
    width = scale * energy.sqrt() / (1 + energy / (edge * edge))
    out.set(width / (width + 1))


@stencil()
def combine(prior: Field, data: Field, transfer: Field, divisor: Field, weight: Symbol) -> None:
    factor = transfer.get()
    image = (prior.get() + factor.conj() * data.get() * weight) * (1 / divisor.get())
    prior.set(image)
    data.set(image * factor)
