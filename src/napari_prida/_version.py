"""The version, which names the very code. The build runs this file too."""

import subprocess
from importlib import metadata
from pathlib import Path

SERIES = "0.3"


def _git(*arguments: str) -> str:
    root = Path(__file__).resolve().parents[2]
    if not ((root / ".git").exists() and (root / "napari.yaml").exists()):
        return ""
    try:
        done = subprocess.run(["git", "-C", root, *arguments], capture_output=True, text=True)
    except OSError:
        return ""
    return "" if done.returncode else done.stdout.strip()


def _found() -> str:
    """In a clone it is like 0.3.215+g1a2b3c4: the count of commits, and the last one's name."""
    if count := _git("rev-list", "--count", "HEAD"):
        commit = _git("describe", "--always", "--abbrev=7", "--dirty=.edited", "--exclude=*")
        return f"{SERIES}.{count}+g{commit}"
    try:
        return metadata.version("napari-prida")  # as it was when the package was built
    except metadata.PackageNotFoundError:
        return f"{SERIES}.0"


__version__ = _found()
