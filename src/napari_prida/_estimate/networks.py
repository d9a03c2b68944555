"""The small trained networks that judge PSFs. None of them makes a pixel of a result.

`python -m training` makes their weights, and runs the same functions on PyTorch's tensors.
"""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

FOLDER = Path(__file__).with_name("weights")
FARTHEST = 4.0  # standard deviations: evidence beyond this counts as this


@cache
def weights_of(name: str) -> dict[str, np.ndarray]:
    with np.load(FOLDER / f"{name}.npz") as file:
        return {part: array.astype(np.float32) for part, array in file.items()}


def standardised(w: Mapping[str, Any], evidence: Any) -> Any:
    return ((evidence - w["mean"]) / w["scale"]).clip(-FARTHEST, FARTHEST)


def perceptron(w: Mapping[str, Any], evidence: Any) -> Any:
    """The weights' first axis is that of the members, which were trained apart."""
    hidden = (evidence @ w["first"] + w["first_bias"]).clip(0)
    return hidden @ w["last"] + w["last_bias"]


def answers_of(name: str, evidence: np.ndarray) -> np.ndarray:
    """The mean of the members' answers."""
    weights = weights_of(name)
    return perceptron(weights, standardised(weights, evidence)[None]).mean(axis=(0, 1))
