"""A run is a generator: it yields `Progress` and returns its result."""

import logging
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, TypeVar

T = TypeVar("T")
COMPILING = "Preparing the solver. After an install this takes a little while, once"


@dataclass(frozen=True)
class Progress:
    """How far a run has come. `kernel` is a copy of the estimate so far, left on its `device`."""

    fraction: float
    stage: str
    kernel: Any = None
    device: str = ""

    def on_host(self) -> "Progress":
        """The event with host arrays. This waits for a GPU, so ask only if it is shown."""
        return replace(self, kernel=self.kernel.get()) if hasattr(self.kernel, "get") else self


Run: TypeAlias = Generator[Progress, None, T]


def within(run: Run[T], start: float, stop: float, prefix: str = "", device: str = "") -> Run[T]:
    """Make `run` the part of a longer run that lies between two fractions."""
    try:
        while True:
            try:
                event = next(run)
            except StopIteration as end:
                return end.value
            fraction = start + (stop - start) * event.fraction
            yield Progress(fraction, prefix + event.stage, event.kernel, device or event.device)
    finally:
        run.close()


def titled(title: str, run: Run[T]) -> Run[T]:
    """Put a title, if there is one, before a run's stages and its refusals."""
    prefix = f"{title}: " if title else ""
    try:
        return (yield from within(run, 0, 1, prefix))
    except ValueError as error:
        raise ValueError(f"{prefix}{error}") from error


def in_turn(runs: Sequence[Run[T]], start: float = 0, stop: float = 1) -> Run[list[T]]:
    """The results of runs that are about equally long."""
    results, span = [], (stop - start) / max(len(runs), 1)
    for number, run in enumerate(runs):
        results.append((yield from within(run, start + number * span, start + (number + 1) * span)))
    return results


def finish(run: Run[T]) -> T:
    """Run to the end, unwatched."""
    while True:
        try:
            next(run)
        except StopIteration as end:
            return end.value


def first_line(error: Exception) -> str:
    lines = [line for line in str(error).splitlines() if any(map(str.isalpha, line))]
    return lines[0].strip().rstrip(".") if lines else type(error).__name__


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
