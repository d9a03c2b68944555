"""A run is a generator: it yields `Progress` and returns its result."""

import logging
from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Progress:
    """How far a run has come. `kernel` is a copy of the estimate so far, if there is one."""

    fraction: float
    stage: str
    kernel: Any = None


Run: TypeAlias = Generator[Progress, None, T]


def within(run: Run[T], start: float, stop: float, prefix: str = "") -> Run[T]:
    """Make `run` the part of a longer run that lies between two fractions."""
    try:
        while True:
            try:
                event = next(run)
            except StopIteration as end:
                return end.value
            fraction = start + (stop - start) * event.fraction
            yield replace(event, fraction=fraction, stage=prefix + event.stage)
    finally:
        run.close()


def finish(run: Run[T]) -> T:
    """Run to the end, unwatched."""
    while True:
        try:
            next(run)
        except StopIteration as end:
            return end.value


def explain(error: Exception) -> str:
    """Why a run failed, for its user."""
    if isinstance(error, ValueError | TypeError):
        return str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory for this. Work on a region, or close other programs."
    if isinstance(error, OSError) and error.strerror:
        name = f" ({error.filename})" if error.filename else ""
        return f"{error.strerror}{name}. Check the path, its permissions and the free space."
    logging.getLogger("napari_prida").info("A run failed", exc_info=error)
    return f"The run failed ({type(error).__name__}: {error}). The input is unchanged."
