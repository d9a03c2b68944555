"""Joining a dask.distributed cluster."""

from pathlib import Path
from typing import Any

import numpy as np

from .._files.reading import open_scenes

CONNECT_SECONDS = 10


def connect(address: str) -> Any:
    """A client, which the caller closes."""
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("A cluster needs another package: pip install distributed") from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"No Dask scheduler answers at {address} ({error}). Check the address."
        ) from None


class SharedScene:
    """A scene's pixels, which each machine reads from the file for itself."""

    def __init__(self, path: Path, number: int, parts: tuple[Path, ...]) -> None:
        self._path, self._number, self._parts = path.absolute(), number, frozenset(parts)

    def __getitem__(self, key: tuple) -> np.ndarray:
        with open_scenes(self._path, self._parts.__contains__) as scenes:
            return scenes[self._number].pixels[key]


def shared(client: Any, path: Path, number: int, parts: tuple[Path, ...]) -> SharedScene | None:
    """The scene as workers open it, if every worker sees the same file at that path."""
    if client is None:
        return None
    seen = set(client.run(_stamp, path.absolute()).values())
    return SharedScene(path, number, parts) if seen == {_stamp(path)} else None


def _stamp(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_size, round(path.stat().st_mtime)) if path.exists() else None
