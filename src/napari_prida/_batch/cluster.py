"""A dask.distributed cluster, whose workers each read, restore and write a file."""

import io
import pickle
import uuid
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from .._files.drafts import draft_folder
from .._machine import on_cores
from .._pipeline.spreading import capacity_of
from .._progress import Run
from .errands import Errand

CONNECT_SECONDS = 10


class Cluster:
    """A `client`'s workers. Each task has so many `cores`."""

    def __init__(self, client: Any, cores: int, marker: Path) -> None:
        self.client, self._cores, self._marker = client, cores, marker

    @property
    def capacity(self) -> int:
        return capacity_of(self.client)

    def submit(self, errand: Errand, recipes: Any = None) -> "_Pending":
        """`recipes` is what an earlier errand will give."""
        witnesses = {path.absolute(): _stamp(path) for path in errand.reads}
        parcel = packed((errand, witnesses | {self._marker: None}, self._cores))
        future = self.client.submit(_on_a_worker, parcel, recipes and recipes.future, pure=False)
        return _Pending(future)


class _Pending(NamedTuple):
    future: Any

    def done(self) -> bool:
        return self.future.done()

    def result(self) -> Any:
        """None if the worker does not see the files."""
        return pickle.loads(self.future.result())


@contextmanager
def joined(address: str, cores: int, result: Path) -> Iterator[Cluster]:
    """A hidden file lies beside the `result` meanwhile, by which workers know its folder."""
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("A cluster needs another package: pip install distributed") from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"No Dask scheduler answers at {address} ({error}). Check the address."
        ) from None
    with client:
        result.parent.mkdir(parents=True, exist_ok=True)
        with draft_folder(result.with_name(f"{result.name} on a cluster")) as folder:
            (marker := folder.absolute() / uuid.uuid4().hex).touch()
            yield Cluster(client, cores, marker)


class _PathsAsText(pickle.Pickler):
    """Linux can't make a WindowsPath, nor Windows a PosixPath."""

    def reducer_override(self, value: Any) -> Any:
        return (_path, (value.as_posix(),)) if isinstance(value, PurePath) else NotImplemented


def _path(text: str) -> Path:
    return Path(text)


def packed(value: Any) -> bytes:
    _PathsAsText(file := io.BytesIO()).dump(value)
    return file.getvalue()


def _on_a_worker(parcel: bytes, recipes: bytes | None) -> bytes:
    from distributed import get_worker, worker_client

    errand, witnesses, cores = pickle.loads(parcel)
    if not all(path.exists() and at in (None, _stamp(path)) for path, at in witnesses.items()):
        return packed(None)
    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    with on_cores(cores):
        work = errand.run(recipes and pickle.loads(recipes), worker_client)
        return packed(_until(lambda: task.state == "cancelled", work))


def _until(unwanted: Callable[[], bool], work: Run[Any]) -> Any:
    """Dask does not stop a running task when its client cancels it or is killed."""
    with closing(work):
        while not unwanted():
            try:
                next(work)
            except StopIteration as end:
                return end.value
    return None


def _stamp(path: Path) -> tuple[int, int] | None:
    """What two machines agree on, if they see the same file."""
    return (path.stat().st_size, round(path.stat().st_mtime)) if path.is_file() else None
