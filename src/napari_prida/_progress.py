"""A run is a generator: it yields `Progress` and returns its result."""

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
