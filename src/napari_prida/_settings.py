"""The settings of a run: their defaults, their help and their checks."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any


def _setting(default: Any, text: str, choices: tuple[str, ...] = ()) -> Any:
    return field(default=default, metadata={"help": text, "choices": choices})


@dataclass(frozen=True)
class Settings:
    """What the user asked for. `None` means "choose for me"."""

    kernel_size: int | Sequence[int] | None = _setting(
        None,
        "The width in pixels of a box that holds the whole blur: a little more than the "
        "smear around a point-like object.",
    )
    preset: str = _setting(
        "auto",
        "'auto' gives the best result. 'paper' is the published algorithm to the letter, "
        "for comparisons.",
        ("auto", "paper"),
    )
    regularization: float | None = _setting(
        None,
        "How strongly noise is smoothed away (λ). Raise it if the result is grainy, lower it "
        "if fine detail looks painted over.",
    )
    iterations: int | None = _setting(
        None, "Rounds of refinement at each level of the pyramid. More take longer."
    )
    blur: str = _setting(
        "auto",
        "What you know of the blur. 'optical' is defocus or diffraction; 'motion' is shake or "
        "drift during the exposure.",
        ("auto", "optical", "motion"),
    )
    sharpness: float = _setting(
        0.0,
        "From -3 (smoother) to 3 (sharper, and noisier). Each step halves the smoothing.",
    )
    tv: str = _setting(
        "isotropic",
        "'isotropic' treats edges of every direction alike. 'anisotropic' favours edges along "
        "the rows and columns, as on a wafer.",
        ("isotropic", "anisotropic"),
    )
    device: str = _setting("auto", "Where the work is done.", ("auto", "cpu"))

    def __post_init__(self) -> None:
        for setting in fields(self):
            value, choices = getattr(self, setting.name), setting.metadata["choices"]
            if choices and not (isinstance(value, str) and value in choices):
                listed = ", ".join(map(repr, choices))
                raise ValueError(f"{setting.name} is {value!r}. Choose one of {listed}.")
        if isinstance(self.sharpness, bool) or not isinstance(self.sharpness, Real):
            raise TypeError(f"sharpness is {self.sharpness!r}. Give a number from -3 to 3.")
        if not abs(self.sharpness) <= 3:
            raise ValueError(f"sharpness is {self.sharpness}. Give a number from -3 to 3.")
        object.__setattr__(self, "sharpness", float(self.sharpness))
        checks = {"kernel_size": _sizes, "regularization": _positive, "iterations": _count}
        for name, check in checks.items():
            if getattr(self, name) is not None:
                object.__setattr__(self, name, check(name, getattr(self, name)))


def help_for(name: str) -> str:
    return Settings.__dataclass_fields__[name].metadata["help"]


def choices_for(name: str) -> tuple[str, ...]:
    return Settings.__dataclass_fields__[name].metadata["choices"]


def parse_sizes(text: str) -> int | tuple[int, ...]:
    """Read "21" or "9x31"."""
    sizes = tuple(int(part) for part in re.split(r"[x×,\s]+", text.strip().lower()))
    return sizes[0] if len(sizes) == 1 else sizes


def _count(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} is {value!r}. Give a whole number.")
    if int(value) < 1:
        raise ValueError(f"{name} is {value}. Give a number of at least 1.")
    return int(value)


def _positive(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} is {value!r}. Give a number.")
    if not 0 < float(value) < math.inf:
        raise ValueError(f"{name} is {value}. Give a finite number above 0.")
    return float(value)


def _sizes(name: str, value: Any) -> int | tuple[int, ...]:
    """A kernel needs a central pixel, so even sizes grow by one."""
    if isinstance(value, str) or not hasattr(value, "__len__"):
        return _count(name, value) | 1
    return tuple(_count(name, size) | 1 for size in value)
