"""What each piece of evidence counts for, as `benchmarks/calibrate.py` fits it."""

import json
from functools import cache
from pathlib import Path
from typing import TypeAlias

import numpy as np

Features: TypeAlias = dict[str, float]
FILE = Path(__file__).with_name("calibration.json")
CASES = FILE.with_name("forecast.npz")
FARTHEST = 3.5  # standard deviations: a feature beyond this counts as this
NEARNESS = 2.0  # more makes the forecast rest on fewer and closer cases


@cache
def _questions() -> dict[str, dict[str, list[float]]]:
    return json.loads(FILE.read_text(encoding="utf-8"))


@cache
def _cases() -> dict[str, np.ndarray]:
    with np.load(CASES) as file:
        return dict(file)


def weighed(question: str, features: Features) -> Features:
    """Each feature's part in the log-odds, counted from its usual value. "prior" is the rest."""
    weights = _questions()[question].items()
    known = features | {"prior": 1.0}
    return {name: weight * (known[name] - usual) for name, (weight, usual) in weights}


def forecast(features: Features) -> tuple[np.ndarray, np.ndarray]:
    """For each adjustment, the gain in dB, and the chance of harm.

    It is a Gaussian process over generated cases. Unlike a formula it never extrapolates: an image
    that resembles none of them gets the prior, whose chance of harm earns a doubt.
    """
    cases = _cases()
    own = standardised(np.array([features[name] for name in cases["names"]]), *cases["scale"])
    likeness = np.exp(-NEARNESS * np.square(cases["places"] - own).mean(axis=1))
    gains, risks = np.split(cases["prior"] + np.einsum("c,co", likeness, cases["weights"]), 2)
    return gains, risks


def standardised(values: np.ndarray, usual: np.ndarray, spread: np.ndarray) -> np.ndarray:
    return ((values - usual) / spread).clip(-FARTHEST, FARTHEST)
