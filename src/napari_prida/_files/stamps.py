"""Noticing that an input has changed or vanished since it was opened."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from .errors import Unreadable

CHANGED = "{} was changed, moved or removed while it was being read. Open it again."


class Stamp(NamedTuple):
    """A file as it was."""

    path: Path
    size: int
    modified: int
    inode: int

    @classmethod
    def of(cls, path: Path) -> "Stamp":
        facts = path.stat()
        return cls(path.absolute(), facts.st_size, facts.st_mtime_ns, facts.st_ino)

    def check(self) -> None:
        try:
            same = Stamp.of(self.path) == self
        except OSError:
            same = False
        if not same:
            raise Unreadable(CHANGED.format(self.path))

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        """Fail unless the file is the same before and after. That also explains other errors."""
        self.check()
        try:
            yield
        finally:
            self.check()


def files_in(paths: Iterable[Path]) -> list[Path]:
    """The files among these, and within those that are folders."""
    found = (sorted(path.rglob("*")) if path.is_dir() else [path] for path in paths)
    return [file for files in found for file in files if file.is_file()]
