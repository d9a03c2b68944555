"""A result in plain words. The verdict comes first."""

import re
from collections.abc import Sequence

import numpy as np

from ..._pipeline.excerpts import Job, Piece
from ..._pipeline.report import label

MOST_WARNINGS, MOST_TABLES = 2, 12
OF_A_CHANNEL = re.compile(r"[A-Z]\w+ \d+(, \w+ \d+)*: ")
OVERVIEW_WARNING = (
    "This result is restored as you browse it. Zoom in to see it: the overview shows the source."
)
DEVICES = {"cpu": "CPU", "cuda": "GPU", "cpu and cuda": "GPU and the CPU"}
BLURS = {
    "free-form": "an irregular blur",
    "Gaussian": "a round, Gaussian blur",
    "astigmatic": "an elongated, Gaussian blur",
    "aberrated": "the blur of an aberrated lens",
    "sectioned": "the blur of a microscope with an optical section",
}
PSFS = {
    "given": "the blur of your PSF",
    "measured": "the blur that the beads show",
    "computed": "the blur of a perfect lens",
    "refined": "the blur of your PSF, once refined",
}

Verdict = tuple[str, str, str]  # the word, what it is of, and the reason
Tables = Sequence[tuple[str, Sequence[tuple[str, str]]]]  # each has a title, and named rows


def describe(
    results: Sequence[tuple[str, Job, Piece]],
) -> tuple[list[Verdict], list[str], list[str], Tables]:
    """The verdicts, a line on what was done, the cautions, and a table for each channel."""
    titles: dict[tuple[str, str], list[str]] = {}
    warnings, tables, removed = [], [], list[str]()
    for name, job, piece in results:
        result, prefix = piece.result, " ".join(filter(None, [name, piece.name]))
        prefix += ": " if prefix else ""
        reasons = np.ravel(result.reason).tolist()
        for number, index in enumerate(np.ndindex(np.shape(result.verdict))):
            own = label(dict(zip(job.layout.separate, index, strict=True)))
            word, title = np.ravel(result.verdict)[number], (prefix + own).rstrip(": ")
            titles.setdefault((word, reasons[number]), []).append(title)
            if word != "unchanged":
                removed.append(_removed(piece, number))
            tables.append((title, _rows(piece, number, own)))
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
    kinds = " and ".join([*dict.fromkeys(removed)][:2]) + (", among others" * (len({*removed}) > 2))
    lines = [f"Removed {kinds}."] if removed else []
    if len(warnings) > MOST_WARNINGS:
        warnings[MOST_WARNINGS:] = ["There are more warnings under Details."]
    return verdicts, lines, warnings, tables[:MOST_TABLES]


def _removed(piece: Piece, number: int) -> str:
    blur = np.ravel(piece.result.blur)[number]
    return PSFS.get(piece.accounts[number]["origin"]) or BLURS.get(blur, f"a {blur} blur")


def _rows(piece: Piece, number: int, own: str) -> list[tuple[str, str]]:
    """Sentences on one channel begin with its `own` label, and those on all with none."""
    result, account = piece.result, piece.accounts[number]
    verdict, noise, steps = (
        np.ravel(v)[number] for v in (result.verdict, result.noise, result.steps)
    )
    rows = [("Verdict", verdict)]
    if verdict != "unchanged":
        rows += [("Removed", _removed(piece, number)), ("PSF", account["size"])]
        rows += [("Iterations", str(steps))] if steps else []
        if account["ndim"] == 2 and (smoothing := np.ravel(result.regularization)[number]):
            rows.append(("Smoothing", f"{smoothing:.2g}"))
    rows += [] if np.isnan(noise) else [("Noise", f"{noise:.3g} grey levels")]
    rows.append(("Ran on", f"the {DEVICES[result.device]}"))
    for sentence in dict.fromkeys((*result.warnings, *result.notes)):
        if sentence.startswith(own) or not OF_A_CHANNEL.match(sentence):
            kind = "Warning" if sentence in result.warnings else "Note"
            rows.append((kind, sentence.removeprefix(own)))
    return rows
