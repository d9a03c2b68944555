"""A result in plain words. The verdict comes first."""

from collections.abc import Sequence

import numpy as np

from ..._pipeline.excerpts import Job, Piece
from ..._pipeline.report import label
from ..._settings import STEPS

MOST_LINES = 8
OVERVIEW_WARNING = (
    "This result is restored as you browse it. Zoom in to see it: the overview shows the source."
)
DEVICES = {"cpu": "CPU", "cuda": "GPU", "cpu and cuda": "GPU and the CPU"}
BLURS = {
    "free-form": "an irregular blur",
    "Gaussian": "a round, Gaussian blur",
    "astigmatic": "an elongated, Gaussian blur",
    "aberrated": "the blur of an aberrated lens",
}
PSFS = {
    "given": "the PSF as given",
    "measured": "the PSF of the beads",
    "computed": "the PSF computed from the optics",
    "refined": "the PSF, refined",
}

Verdict = tuple[str, str, str]  # the word, what it is of, and the reason


def describe(
    results: Sequence[tuple[str, Job, Piece]],
) -> tuple[list[Verdict], list[str], list[str]]:
    """The verdicts, what was done and other cautions, from each piece and its layer's name."""
    titles: dict[tuple[str, str], list[str]] = {}
    lines, warnings = [], []
    for name, job, piece in results:
        result, prefix = piece.result, " ".join(filter(None, [name, piece.name]))
        prefix += ": " if prefix else ""
        reasons = np.ravel(result.reason).tolist()
        for number, index in enumerate(np.ndindex(np.shape(result.verdict))):
            title = prefix + label(dict(zip(job.layout.separate, index, strict=True)))
            word = np.ravel(result.verdict)[number]
            titles.setdefault((word, reasons[number]), []).append(title.rstrip(": "))
            if word != "unchanged":
                lines.append(title + _removed(job, piece, number))
        lines += [prefix + note for note in result.notes if note not in result.warnings]
        warnings += [
            prefix + warning for warning in result.warnings if not warning.endswith(tuple(reasons))
        ]
        if piece.needs_overview(job.excerpt):
            warnings.insert(0, OVERVIEW_WARNING)
    verdicts = [
        (word, ", ".join(names) if len(titles) > 1 else "", why)
        for (word, why), names in titles.items()
    ]
    verdicts.sort(key=lambda verdict: verdict[0] != "doubtful")
    device = f"Ran on the {DEVICES[results[-1][2].result.device]}."
    return verdicts, [*_shortened(lines), device], _shortened(warnings)


def _removed(job: Job, piece: Piece, number: int) -> str:
    result, account = piece.result, piece.accounts[number]
    blur, noise, strength = (
        np.ravel(values)[number] for values in (result.blur, result.noise, result.regularization)
    )
    chosen = f"λ {strength:.2g}" if np.isnan(noise) else f"Noise {noise:.3g}, λ {strength:.2g}"
    if job.settings.method != "auto":
        chosen = f"{job.settings.steps or STEPS} steps of Richardson-Lucy"
    what = PSFS.get(account["origin"]) or BLURS.get(blur, f"a {blur} blur")
    size = "" if account["origin"] == "fitted" else f", {account['size']}"  # else the notes have it
    return f"Removed {what}{size}. {chosen}."


def _shortened(lines: list[str]) -> list[str]:
    if len(lines) <= MOST_LINES + 1:
        return lines
    rest = len(lines) - MOST_LINES
    return [*lines[:MOST_LINES], f"{rest} more are in the sharp layers' metadata."]
