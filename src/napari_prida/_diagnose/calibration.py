"""What each piece of evidence counts for, as `benchmarks/calibrate.py` fits it."""

import json
from functools import cache
from pathlib import Path
from typing import TypeAlias

import numpy as np

Features: TypeAlias = dict[str, float]
FILE = Path(__file__).with_name("calibration.json")
FOREST = FILE.with_name("forecast.npz")
ZOOMS = (1.0, 0.85, 0.65, 0.4)  # of a kernel's size: the same blur, ever milder


@cache
def _questions() -> dict[str, dict[str, list[float]]]:
    return json.loads(FILE.read_text(encoding="utf-8"))


@cache
def _forest() -> dict[str, np.ndarray]:
    with np.load(FOREST) as file:
        return dict(file)


def weighed(question: str, features: Features) -> Features:
    """Each feature's part in the log-odds, counted from its usual value. "prior" is the rest."""
    weights = _questions()[question].items()
    known = features | {"prior": 1.0}
    return {name: weight * (known[name] - usual) for name, (weight, usual) in weights}


def forecast(features: Features) -> tuple[np.ndarray, np.ndarray]:
    """For each of the ZOOMS, a score that rises with the gain in dB, and the chance of harm.

    It is the mean over a forest of decision trees, which unlike a formula never extrapolates.
    A leaf leads to itself.
    """
    forest = _forest()
    values, nodes = np.array([features[name] for name in forest["names"]]), forest["roots"]
    for _ in range(forest["depth"]):
        above = values[forest["feature"][nodes]] > forest["threshold"][nodes]
        nodes = forest["children"][nodes, above.astype(int)]
    gains, risks = np.split(forest["value"][nodes].mean(axis=0, dtype=float), 2)
    return gains, risks
