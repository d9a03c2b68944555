"""The weight of each piece of evidence, as `benchmarks/calibrate.py` fits it."""

import json
from functools import cache
from pathlib import Path
from typing import TypeAlias

Features: TypeAlias = dict[str, float]
FILE = Path(__file__).with_name("calibration.json")


@cache
def _questions() -> dict[str, dict[str, list[float]]]:
    return json.loads(FILE.read_text(encoding="utf-8"))


def weighed(question: str, features: Features) -> Features:
    """Each feature's part in the log-odds, counted from its usual value. "prior" is the rest."""
    weights = _questions()[question].items()
    known = features | {"prior": 1.0}
    return {name: weight * (known[name] - usual) for name, (weight, usual) in weights}
