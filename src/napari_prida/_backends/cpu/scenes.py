"""The fit of a scene to a power spectrum. It is small, so it stays on the CPU with any backend.

Cells lie in a row for each direction. Powers are logarithms, which float32 holds at any scale.
"""

import numpy as np

from ..compiling import bare
from ..stencils import Field, stencil
from ..symbols import Symbol, maximum, where

SHAPES = 7  # of the scene, which all directions share
# A row bears on its direction's parameter, on the shapes' and on the noise's. Its sums are the
# upper triangle of their normal equations, each line with its pull; and then the cost.
COLUMNS = SHAPES + 2
SUMS = COLUMNS * (COLUMNS + 3) // 2 + 1


@stencil(totals=SUMS)
def _equations(
    observed: Field,
    weight: Field,
    shapes: Field,
    response: Field,
    noise: Field,
    own: Field,
    shared: Field,
    tails: Symbol,
) -> list[Symbol]:
    forms = [shapes[number].get() for number in range(SHAPES)]
    scene = response.get() + own.entry()
    scene += sum(shared.entry(number) * form for number, form in enumerate(forms))
    rest = noise.get() + shared.entry(SHAPES)
    ratio = maximum(-abs(scene - rest), -20).exp()  # any less, and products would be subnormal
    share = where(scene > rest, 1, ratio) / (1 + ratio)
    error = observed.get() - maximum(scene, rest) - (1 + ratio).log()
    surprise = 1 + weight.get() * error * error / tails
    columns = [share, *(form * share for form in forms), 1 - share, error]
    weighted = [column * (weight.get() / surprise) for column in columns[:-1]]
    products = [one * other for row, one in enumerate(weighted) for other in columns[row:]]
    return [*products, tails * surprise.log()]


_equations_rows = _equations.rows


@bare
def _fit(
    cells: tuple,
    tails: float,
    typical: np.ndarray,
    precision: np.ndarray,
    parameters: np.ndarray,
    steps: int,
    own: np.ndarray,
    shared: np.ndarray,
    sums: np.ndarray,
    system: np.ndarray,
) -> float:
    size, directions, cost = len(parameters), len(own), 0.0
    for step in range(steps + 1):
        cost = 0.0
        for i in range(size):
            if i < directions:
                own[i] = parameters[i]
            else:
                shared[i - directions] = parameters[i]
            system[i, size] = 0.0
            for j in range(size):
                system[i, j] = precision[i, j]
                system[i, size] += precision[i, j] * (typical[j] - parameters[j])
            cost += (typical[i] - parameters[i]) * system[i, size]
        _equations_rows(0, directions, sums, (*cells, own, shared, tails))
        for row in range(directions):
            at = 0
            for i in range(COLUMNS):
                line = directions + i - 1 if i else row
                for j in range(i, COLUMNS + 1):
                    system[line, directions + j - 1 if j else row] += sums[row, at]
                    at += 1
            cost += sums[row, at]
        if step == steps:
            break
        for i in range(size):  # elimination, in the upper triangle of a symmetric matrix
            for j in range(i + 1, size):
                factor = system[i, j] / system[i, i]
                for k in range(j, size + 1):
                    system[j, np.uintp(k)] -= factor * system[i, np.uintp(k)]
        for i in range(size - 1, -1, -1):
            change = system[i, size] / system[i, i]
            for j in range(i):
                system[j, size] -= change * system[j, i]
            parameters[i] += 2.0 if change > 2.0 else -2.0 if change < -2.0 else change
    return cost / 2


def fit(
    cells: tuple[np.ndarray, ...],
    tails: float,
    typical: np.ndarray,
    precision: np.ndarray,
    parameters: np.ndarray,
    steps: int,
) -> float:
    """Improve `parameters` in place by Gauss-Newton steps under Student's t, and return the cost.

    `cells` are the float32 power, weight, shapes, response and noise. The prior is Gaussian.
    """
    size, directions = len(parameters), len(cells[0])
    room = (np.empty(n, np.float32) for n in (directions, SHAPES + 1, (directions, SUMS)))
    arguments = cells, float(tails), typical, precision, parameters, steps
    return _fit(*arguments, *room, np.empty((size, size + 1)))


def exercise() -> None:
    """So that it is compiled."""
    row, size = np.ones((1, 1), np.float32), COLUMNS
    cells = row, row, np.ones((SHAPES, 1, 1), np.float32), row, row
    fit(cells, 1, np.zeros(size), np.eye(size), np.zeros(size), 1)
