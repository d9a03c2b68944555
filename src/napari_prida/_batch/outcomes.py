"""What became of each task, whether it ran now or earlier."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._files.methods import paragraph
from .._files.records import read_document
from .._progress import Run, explain
from .outputs import Output
from .tasks import Task
from .thumbnails import before_and_after

WORST_FIRST = ("doubtful", "sound", "unchanged")


@dataclass(frozen=True)
class Outcome:
    """`state` is "restored", "done earlier" or "failed". `pictures` are PNG files."""

    title: str
    output: Output
    state: str
    verdict: str = "failed"
    reason: str = ""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    methods: str = ""
    pictures: tuple[bytes, ...] = ()


def outcome_of(task: Task, illustrated: bool) -> Run[Outcome]:
    try:
        yield from task.work or ()
        record = read_document(task.output.record)
        pictures = before_and_after(task.scene, task.output.image) if illustrated else ()
    except Exception as error:
        return Outcome(task.title, task.output, "failed", reason=explain(error))
    chosen = record.get("chosen", {})
    methods = paragraph([("", record | chosen)]) if "psfs" in chosen else ""
    remarks = tuple(chosen.get("notes", ())), tuple(record.get("warnings", ()))
    state = "restored" if task.work else "done earlier"
    return Outcome(task.title, task.output, state, *_worst(chosen), *remarks, methods, pictures)


def _worst(chosen: dict[str, Any]) -> tuple[str, str]:
    """Among the channels."""
    if "verdict" not in chosen:
        return "not judged", "It was restored before there were verdicts. Overwrite it to get one."
    pairs = zip(*(np.ravel(chosen[key]).tolist() for key in ("verdict", "reason")), strict=True)
    return min(pairs, key=lambda pair: WORST_FIRST.index(pair[0]))
