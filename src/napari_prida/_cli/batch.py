"""Restoring files, one scene after another."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._files.reading import open_scenes
from .._files.scene import Scene
from .._files.writing import Form, Writer, write_whole
from .._pipeline.axes import Layout
from .._progress import Run
from .._stored import RECORD, Request, chosen_in, read_document, to_json
from .outputs import Output, overlaps

SAME_RUN = ("source", "settings", "axes", "psf_sha256", "dtype")  # then a result is not redone


class Remarks(NamedTuple):
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class Task:
    """`work` is None if the result is there already."""

    title: str
    output: Output
    work: Run[Remarks] | None


@dataclass(frozen=True, eq=False)
class Batch:
    """`protected` holds every file that the batch reads."""

    request: Request
    psf: np.ndarray | None
    protected: Sequence[Path]
    keep_type: bool
    overwrite: bool
    client: Any = None

    def tasks(self, path: Path, output: Output) -> Iterator[Task]:
        with open_scenes(path) as scenes:
            for scene in scenes:
                Layout.of(scene.pixels.shape, self.request.axes or scene.axes)
            digest, many = _digest(path), len(scenes) > 1
            for number, scene in enumerate(scenes, 1):
                scene = replace(scene, axes=(self.request.axes or scene.axes).upper())
                source = {"file": path.name, "sha256": digest, "scene": number, "name": scene.name}
                record = self.request.document(RECORD) | {
                    "psf_sha256": None
                    if self.psf is None
                    else hashlib.sha256(self.psf.tobytes()).hexdigest(),
                    "source": source | {"axes": scene.axes, "shape": list(scene.pixels.shape)},
                    "dtype": self._dtype(scene).name,
                }
                place = output.for_scene(number) if many else output
                done = (
                    not self.overwrite
                    and place.image.exists()
                    and _matches(place, record, SAME_RUN)
                )
                title = f"{path}, scene {number}" if many else str(path)
                yield Task(title, place, None if done else self._restore(scene, place, record))

    def _dtype(self, scene: Scene) -> np.dtype:
        own = np.dtype(scene.pixels.dtype).newbyteorder("=")
        return own if self.keep_type and own.kind in "iu" else np.dtype(np.float32)

    def _restore(self, scene: Scene, output: Output, record: dict[str, Any]) -> Run[Remarks]:
        self._check_free(output, record)
        from .._pipeline.run import run  # slow to import, so only once the input has passed

        settings = self.request.settings
        acquisition = scene.acquisition.with_settings(settings)
        like = replace(scene, acquisition=acquisition)
        with output.drafted() as draft:
            form = Form(tuple(scene.pixels.shape), scene.axes, self._dtype(scene), like)
            writer = Writer(draft.image, form, output.is_zarr)
            result = yield from run(
                scene.pixels,
                settings,
                axes=scene.axes,
                psf=self.psf,
                acquisition=scene.acquisition,
                sink=writer,
                client=self.client,
            )
            warnings = list(result.warnings)
            if writer.clipped:
                warnings.append(
                    f"{writer.clipped} pixels lay outside the range of {form.dtype.name} and were "
                    "clipped. Write float32 to keep them."
                )
            write_whole(draft.kernel, result.kernel, result.kernel_axes, like)
            outcome = {
                "acquisition": asdict(acquisition),
                "chosen": chosen_in(result),
                "clipped": writer.clipped,
                "warnings": warnings,
            }
            draft.record.write_text(to_json(record | outcome), encoding="utf-8")
        return Remarks(result.notes, warnings)

    def _check_free(self, output: Output, record: dict[str, Any]) -> None:
        for path in output.files:
            if any(overlaps(path, source) for source in self.protected):
                raise ValueError(f"{path} would overwrite an input. Choose another output.")
        if output.image.is_dir() and any(output.image.iterdir()) and not _is_zarr(output.image):
            raise ValueError(f"{output.image} is a folder of other files. Choose another output.")
        interrupted = not output.image.exists() and _matches(output, record, ("source",))
        there = [path for path in reversed(output.files) if path.exists()]
        if there and not (self.overwrite or interrupted):
            raise ValueError(
                f"{there[0]} exists, and is not from this input with these settings. Add "
                "--overwrite to replace it, or choose another output."
            )


def _is_zarr(folder: Path) -> bool:
    return any((folder / name).exists() for name in (".zgroup", ".zarray", "zarr.json"))


def _matches(output: Output, record: dict[str, Any], keys: Sequence[str]) -> bool:
    try:
        stored = read_document(output.record)
    except ValueError:
        return False
    if stored["format_version"] == 1 and record["settings"]["optics"] == "auto":
        record = record | {"settings": record["settings"] | {"optics": "none"}}  # its default
    return all(stored.get(key) == record[key] for key in keys)


def _digest(path: Path) -> str:
    total = hashlib.sha256()
    for one in sorted(path.rglob("*")) if path.is_dir() else [path]:
        if one.is_file():
            with one.open("rb") as file:
                while block := file.read(1 << 20):
                    total.update(block)
    return total.hexdigest()
