"""The weight of each piece of evidence, as `benchmarks/calibrate.py` fits it."""

import json
from functools import cache
from pathlib import Path
from typing import TypeAlias

Evidence: TypeAlias = dict[str, float]
FILE = Path(__file__).with_name("calibration.json")


@cache
def _questions() -> dict[str, dict[str, list[float]]]:
    return json.loads(FILE.read_text(encoding="utf-8"))


def weighed(question: str, evidence: Evidence) -> Evidence:
    """Each piece's part in the answer, counted from its usual value. "prior" is the rest."""
    pieces = _questions()[question].items()
    known = evidence | {"prior": 1.0}
    return {name: weight * (known[name] - usual) for name, (weight, usual) in pieces}
