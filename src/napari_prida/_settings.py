"""The settings of a run: their defaults, their help and their checks."""

import math
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any

from ._numbers import number, numbers

LARGEST_COUNT = 1_000_000
STEPS = 30  # of Richardson-Lucy
# Faults that are corrected unless a specimen could have made them, and those that may be the
# experiment itself.
AUTOMATIC = (
    "padding",
    "saturation",
    "hot-pixels",
    "banding",
    "camera-pattern",
    "flicker",
    "bleaching",
    "vibration",
    "scan-phase",
    "psf-direction",
)
ON_REQUEST = ("depth-fading", "drift", "time-bleaching")
CORRECTIONS = (*ON_REQUEST, *AUTOMATIC)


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
        "the rows and columns, as on a wafer, and restores by total variation.",
        ("isotropic", "anisotropic"),
    )
    planes: bool = _setting(False, "Restore each slice of a z-stack on its own, not as a volume.")
    per_frame: bool = _setting(
        False,
        "Give each time point its own kernel, as for motion. By default they share one, so that "
        "intensities stay comparable.",
    )
    optics: str = _setting(
        "auto",
        "Compute the PSF for this kind of microscope. 'auto' fits the optics that the file states, "
        "if any. 'none' ignores them.",
        (
            "auto",
            "none",
            "widefield",
            "confocal",
            "spinning disk",
            "two-photon",
            "light sheet",
            "sted",
        ),
    )
    refine: bool = _setting(
        False, "Fit the PSF to the image: a computed one's aberrations, or a given one's shape."
    )
    voxel_size: Sequence[float] | None = _setting(None, "In µm, as Z, Y, X or as Y, X.")
    na: float | None = _setting(None, "The objective's numerical aperture.")
    wavelength: Sequence[float] | None = _setting(
        None, "Of emission in nm: one, or one for each channel."
    )
    refractive_index: float | None = _setting(
        None, "Of the immersion: air 1.0, water 1.33, oil 1.52."
    )
    pinhole: float | None = _setting(
        None, "A confocal pinhole's diameter, in Airy units. Unsaid, the file's, or else 1."
    )
    device: str = _setting(
        "auto",
        "Where the work is done. 'auto' uses an NVIDIA GPU for large jobs, if CuPy is installed "
        "and passes a self-check. 'cuda' insists on it.",
        ("auto", "cpu", "cuda"),
    )
    method: str = _setting(
        "auto",
        "How the image is restored once the PSF is known. 'auto' tells detail from noise with a "
        "small trained prior. 'tv' uses total variation, and has no trained part. "
        "'richardson-lucy' is the plain, classic iteration, for comparisons.",
        ("auto", "tv", "richardson-lucy"),
    )
    steps: int | None = _setting(None, f"The count of Richardson-Lucy steps. Unsaid, {STEPS}.")
    psf_voxel_size: Sequence[float] | None = _setting(
        None, "That of a given PSF, in µm, if its file is wrong or silent. The PSF is resampled."
    )
    varying: bool = _setting(
        False,
        "Let the blur change over the field, or in a stack with optics, with depth. With beads as "
        "the PSF, each part of the image gets that of its own beads.",
    )
    register: bool = _setting(
        False,
        "Lay the channels on the first: by the beads, if the PSF was measured in several colours, "
        "and else by the specimen.",
    )
    correct: Sequence[str] = _setting(
        (),
        "Corrections to make even where a specimen could explain the data: any of "
        f"{', '.join(CORRECTIONS)}.",
    )
    skip: Sequence[str] = _setting(
        (), f"Corrections to turn off: all, or any of {', '.join(AUTOMATIC)}."
    )

    skew: float | None = _setting(
        None,
        "For a lattice or an oblique light sheet: the degrees between the stage's travel and the "
        "plane of focus. The voxel's Z is then the stage's step. 0 overrules a file's skew.",
    )
    skew_direction: str = _setting(
        "auto",
        "The way that an object's blur slides over the camera from one slice to the next. 'auto' "
        "finds it from the stack.",
        ("auto", "+x", "-x", "+y", "-y"),
    )
    dehaze: bool = _setting(
        False,
        "Remove the light from out of focus from a single widefield plane. This is an estimate.",
    )

    uncertainty: bool = _setting(
        False,
        "Also give each pixel's standard deviation from noise. It leaves out the bias of a wrong "
        "PSF or of the smoothing. The restoration takes five times as long.",
    )

    def corrects(self, fault: str) -> bool:
        """Whether the fault is looked for."""
        skipped = fault in ON_REQUEST or fault in self.skip or "all" in self.skip
        return fault in self.correct or not skipped

    def __post_init__(self) -> None:
        for setting in fields(self):
            value, choices = getattr(self, setting.name), setting.metadata["choices"]
            if isinstance(setting.default, bool) and not isinstance(value, bool):
                raise TypeError(f"{setting.name} is {value!r}. Give true or false.")
            if choices and not (isinstance(value, str) and value in choices):
                listed = ", ".join(map(repr, choices))
                raise ValueError(f"{setting.name} is {value!r}. Choose one of {listed}.")
        if isinstance(self.sharpness, bool) or not isinstance(self.sharpness, Real):
            raise TypeError(f"sharpness is {self.sharpness!r}. Give a number from -3 to 3.")
        if not abs(self.sharpness) <= 3:
            raise ValueError(f"sharpness is {self.sharpness}. Give a number from -3 to 3.")
        object.__setattr__(self, "sharpness", float(self.sharpness))
        checks = {
            "kernel_size": _sizes,
            "regularization": _positive,
            "iterations": _count,
            "steps": _count,
            "voxel_size": _voxel,
            "psf_voxel_size": _voxel,
            "na": _positive,
            "pinhole": _positive,
            "wavelength": _positives,
            "refractive_index": _positive,
            "skew": _angle,
        }
        for name, check in checks.items():
            if getattr(self, name) is not None:
                object.__setattr__(self, name, check(name, getattr(self, name)))
        for name, known in ("correct", CORRECTIONS), ("skip", ("all", *AUTOMATIC)):
            object.__setattr__(self, name, _names(name, getattr(self, name), known))
        for name in set(self.correct) & set(self.skip):
            raise ValueError(f"{name!r} is in both correct and skip. Take it out of one.")
        if self.preset == "paper" and (
            self.register or self.correct or self.skew or self.dehaze or self.uncertainty
        ):
            raise ValueError("The paper preset has no corrections and no uncertainty. Use 'auto'.")
        if self.skew and self.varying:
            raise ValueError("The blur of a skewed stack can't vary. Turn varying off.")
        if self.steps and self.method != "richardson-lucy":
            raise ValueError(
                "steps counts those of Richardson-Lucy. Set method to 'richardson-lucy', or leave "
                "steps out: the other methods have a fixed count."
            )
        if self.varying and self.preset == "paper":
            raise ValueError("The paper preset has one kernel. Turn varying off, or use 'auto'.")
        if self.method != "auto" and self.preset == "paper":
            raise ValueError(
                "The paper preset has its own restoration. Set method or preset to 'auto'."
            )

    @property
    def checks_the_psf(self) -> bool:
        """The plain iteration is for comparisons, and spends no time on a verdict."""
        return self.method != "richardson-lucy"


def help_for(name: str) -> str:
    return Settings.__dataclass_fields__[name].metadata["help"]


def choices_for(name: str) -> tuple[str, ...]:
    return Settings.__dataclass_fields__[name].metadata["choices"]


class Ambiguous(ValueError):
    """Its message follows the text that was typed."""


def parsed(text: str, convert: Callable[[str], Any], example: str) -> Any:
    """A setting as it was typed, or None for "auto". The error's message can follow the text."""
    try:
        return None if text.strip().lower() in ("", "auto") else convert(text)
    except Ambiguous:
        raise
    except ValueError:
        raise ValueError(f"is not a value such as {example}") from None


def _parse_sizes(text: str) -> int | tuple[int, ...]:
    sizes = tuple(int(part) for part in re.split(r"[x×,\s]+", text.strip().lower()))
    return sizes[0] if len(sizes) == 1 else sizes


def _parse_voxel(text: str) -> tuple[float, ...]:
    sizes = numbers(text)
    if re.fullmatch(r"\d+,\d+", text.strip()) and len(set(sizes)) > 1:
        one, other = text.strip().split(",")
        raise Ambiguous(f"could be one size or two. Type {one}.{other}, or {one}x{other}")
    return sizes


# How each typed setting is read, and an example for when that fails.
PARSERS: dict[str, tuple[Callable[[str], Any], str]] = {
    "kernel_size": (_parse_sizes, "21 or 9x31"),
    "regularization": (number, "0.001"),
    "iterations": (int, "100"),
    "steps": (int, "30"),
    "sharpness": (number, "1.5"),
    "voxel_size": (_parse_voxel, "0.3,0.1,0.1"),
    "psf_voxel_size": (_parse_voxel, "0.1,0.05,0.05"),
    "na": (number, "1.4"),
    "wavelength": (numbers, "520 or 460,520"),
    "refractive_index": (number, "1.52"),
    "pinhole": (number, "1"),
    "skew": (number, "31.8"),
    "correct": (str, "drift"),
    "skip": (str, "flicker,vibration"),
}


def _angle(name: str, value: Any) -> float:
    """Conventions differ in its sign and in the side that it is measured from."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} is {value!r}. Give a number of degrees, such as 31.8.")
    angle = min(abs(float(value)), 180 - abs(float(value)))
    if not (value == 0 or angle >= 2):
        raise ValueError(f"{name} is {value}. Give it in degrees, such as 31.8.")
    return angle % 90


def _names(name: str, value: Any, known: tuple[str, ...]) -> tuple[str, ...]:
    words = re.split("[,;]", value) if isinstance(value, str) else () if value is None else value
    if not isinstance(words, Collection) or not all(isinstance(word, str) for word in words):
        raise TypeError(f"{name} is {value!r}. Give a list of names, such as {[known[1]]}.")
    named = {re.sub(r"[\s_]+", "-", word.strip().lower()) for word in words} - {""}
    for word in named - set(known):
        raise ValueError(f"{name} has {word!r}. Choose from {', '.join(known)}.")
    return tuple(word for word in known if word in named)


def _positives(name: str, value: Any) -> tuple[float, ...]:
    single = isinstance(value, str) or not hasattr(value, "__len__")
    return tuple(_positive(name, entry) for entry in ([value] if single else value))


def _voxel(name: str, value: Any) -> tuple[float, ...]:
    sizes = _positives(name, value)
    if len(sizes) > 3 or not sizes:
        raise ValueError(f"{name} is {value!r}. Give Z, Y, X or Y, X.")
    return sizes * 2 if len(sizes) == 1 else sizes


def _count(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} is {value!r}. Give a whole number.")
    if not 1 <= int(value) <= LARGEST_COUNT:
        raise ValueError(f"{name} is {value}. Give at least 1, and at most {LARGEST_COUNT}.")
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
