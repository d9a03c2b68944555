"""`Backend.fit_scene` as one compiled loop. A search calls it hundreds of times."""

import numpy as np

from ..operations import Array, Operations
from .compiling import bare
from .stencils import rows_of

SHAPES = 7  # of the scene, which all directions share
# A row bears on its direction's parameter, on the shapes' and on the noise's. Its sums are the
# upper triangle of their normal equations, each line with its gradient; and then the cost.
COLUMNS = SHAPES + 2
SUMS = COLUMNS * (COLUMNS + 3) // 2 + 1


def _equations(self: Operations, cells: tuple, own: Array, shared: tuple, tails: float) -> list:
    columns, weight, cost = self.scene_errors(cells, own, shared, tails)
    weighted = [column * weight for column in columns[:-1]]
    return [*(left * right for row, left in enumerate(weighted) for right in columns[row:]), cost]


_equations_rows = rows_of(_equations, SUMS)


@bare
def _fit(
    cells: tuple,
    tails: float,
    typical: np.ndarray,
    precision: np.ndarray,
    parameters: np.ndarray,
    steps: int,
    sums: np.ndarray,
    system: np.ndarray,
) -> float:
    size, directions, cost = len(parameters), len(sums), 0.0
    for step in range(steps + 1):
        cost = 0.0
        for i in range(size):
            system[i, size] = 0.0
            for j in range(size):
                system[i, j] = precision[i, j]
                system[i, size] += precision[i, j] * (typical[j] - parameters[j])
            cost += (typical[i] - parameters[i]) * system[i, size]
        p, d = parameters, directions
        shared = p[d], p[d + 1], p[d + 2], p[d + 3], p[d + 4], p[d + 5], p[d + 6], p[d + 7]
        for row in range(directions):
            _equations_rows(row, row + 1, sums, (cells, p[row], shared, tails))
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


def fit_scene(
    cells: tuple,
    tails: float,
    typical: np.ndarray,
    precision: np.ndarray,
    parameters: np.ndarray,
    steps: int,
) -> float:
    room = np.empty((len(cells[0]), SUMS), np.float32), np.empty((len(typical), len(typical) + 1))
    return _fit(cells, float(tails), typical, precision, parameters, steps, *room)
