"""Restoring files, one scene after another."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .._files.companions import Companion
from .._files.lazy import Scratch
from .._files.reading import SharedScene, is_zarr, open_scenes
from .._files.records import (
    RECORD,
    Request,
    chosen_in,
    has_a_record,
    namesakes,
    plain,
    read_document,
    to_json,
)
from .._files.scene import Scene
from .._files.stamps import Stamp, files_in
from .._files.writers.form import Form
from .._files.writing import Writer, kind_for, write_whole
from .._model.optics.acquisition import Acquisition
from .._pipeline.image.axes import Layout
from .._progress import Progress, Run, within
from .._result import Result
from .._settings import Settings
from .outputs import Output, Sources, results_in
from .scans import Scans
from .together import Experiment, Member, channel_optics, kind_of

# Results whose records agree in the first can share a recipe. One that agrees in all is not redone.
SAME_RECIPE = ("settings", "axes", "psf_sha256", "dark_sha256", "flat_sha256", "alike")
SAME_RUN = (*SAME_RECIPE, "source", "dtype", "deskewed")


# Roughly, a scene takes this many seconds of one core, and one more for so many pixels.
STUDY_SECONDS, PIXELS_A_SECOND = {False: 0.2, True: 3.0}, 2e6


@dataclass(frozen=True, eq=False)
class Job:
    """An input, with the other `files` that it takes in.

    Its scenes have the `results` and the `kinds`. It has none if it is bound to be refused.
    """

    path: Path
    output: Output
    files: tuple[Path, ...]
    results: tuple[Output, ...] = ()
    kinds: tuple[tuple, ...] = ()
    frame: int = 0  # the pixels of its largest
    pixels: int = 0  # of its largest scene
    seconds: float = 0.0


@dataclass(frozen=True)
class Task:
    """One scene. `work` is None if the result is there already."""

    title: str
    output: Output
    work: Run[None] | None
    scene: Scene


@dataclass(frozen=True, eq=False)
class Batch:
    """`outputs` has a place for each input file, and the request names the `companions`."""

    request: Request
    outputs: dict[Path, Output]
    companions: dict[str, Companion]
    recipes: Sequence[Any]  # of each channel, from the result that all inputs are restored `like`
    keep_type: bool = False
    overwrite: bool = False
    format: str | None = None  # a kind of `Writer`, or else the result's name decides
    folder: Path | None = None  # of all the results, if they have one
    together: bool = False
    deskew: bool = False
    cluster: Any = None  # see `Stream`
    shares_storage: bool = False  # whether its workers see the files

    @classmethod
    def of(cls, request: Request, outputs: dict[Path, Output], **choices: Any) -> "Batch":
        settings = request.settings
        if choices.get("deskew") and settings.uncertainty:
            raise ValueError("Deskewing would change the uncertainty. Ask for only one of the two.")
        if choices.get("together") and (settings.preset == "paper" or settings.per_frame):
            raise ValueError(
                "The paper preset and a kernel for each frame give no single recipe to share. "
                "Turn them off, or don't restore the images together."
            )
        companions = {name: Companion.read(path) for name, path in request.companions.items()}
        recipes = []
        if request.like:
            from .._files.recipes import recipes_of  # slow to import

            recipes = recipes_of(request.like)
        return cls(request, outputs, companions, recipes, **choices)

    @property
    def choices(self) -> dict[str, Any]:
        """What `of` takes."""
        names = "keep_type", "overwrite", "format", "folder", "together", "deskew"
        return {name: getattr(self, name) for name in names}

    @property
    def psf(self) -> Companion | None:
        return self.companions.get("psf")

    @cached_property
    def _named(self) -> set[Path]:
        """Only inputs are joined into a series, so that a file that is named alone stays alone."""
        return {path.absolute() for path in self.outputs}

    @cached_property
    def _sources(self) -> Sources:
        return Sources([*self.outputs, *self.request.companions.values()])

    @cached_property
    def experiment(self) -> Experiment:
        return Experiment(self)

    def jobs(self) -> Iterator[Job]:
        """An image that is spread over several files is one job."""
        seen: set[Path] = set()
        for path, output in self.outputs.items():
            if path.resolve() in seen:
                continue
            job = Job(path, output, (path,))
            with suppress(Exception), self.opened(path, seen) as scenes:  # its run will tell why
                parts = (part for scene in scenes for part in scene.parts)
                job = replace(job, files=(*dict.fromkeys([path.absolute(), *parts]),))
                results = _places(output, scenes)
                for result, scene in zip(results, scenes, strict=True):
                    self._check_inputs_are_safe(result, scene)
                job = replace(
                    job,
                    results=results,
                    kinds=(*map(self.kind_of, scenes),),
                    frame=max(math.prod(map(scene.size, "ZYX")) for scene in scenes),
                    pixels=max(math.prod(scene.pixels.shape) for scene in scenes),
                    seconds=sum(map(_seconds, scenes)),
                )
            yield job

    def kind_of(self, scene: Scene) -> tuple:
        known = scene.acquisition.with_settings(self.request.settings)
        return kind_of(known, dict(zip(scene.axes, scene.pixels.shape, strict=True)))

    def members(self) -> Iterator[Member]:
        """Every scene that can be opened."""
        seen: set[Path] = set()
        for path in self.outputs:
            if path.resolve() in seen:
                continue
            with suppress(ValueError), self.opened(path, seen) as scenes:
                for number, scene in enumerate(scenes):
                    known = scene.acquisition.with_settings(self.request.settings)
                    optics = channel_optics(known, scene.size("C"))
                    kind, slices = self.kind_of(scene), scene.size("Z")
                    yield Member(path, number, kind, slices, optics, scene.channels)

    def restored_together(self, kind: tuple) -> Iterator[Path]:
        """The results of this kind and these settings that stay in the folder, from any input."""
        if not (self.folder and self.folder.is_dir()):
            return
        replaced = (
            {r.image.resolve() for job in self.jobs() for r in job.results}
            if self.overwrite
            else ()
        )
        for result in results_in(self.folder):
            if result.image.resolve() not in replaced and _matches(
                result, self._asked, SAME_RECIPE
            ):
                record = read_document(result.record)
                sizes = dict(zip(record["source"]["axes"], record["source"]["shape"], strict=True))
                if kind_of(Acquisition.from_record(record["acquisition"]), sizes) == kind:
                    yield result.image

    def specimens_in(self, member: Member) -> Run[list[float]]:
        """How much detail each channel of a scene holds."""
        from .._pipeline.sample import specimens_in

        with self.opened(member.path) as scenes:
            return (yield from specimens_in(self._inputs(scenes[member.number])))

    def study(self, member: Member) -> Run[list[tuple[str, Any]]]:
        """The verdict and the recipe of each channel of a scene."""
        from .._pipeline.run import studied

        with self.opened(member.path) as scenes:
            inputs = self._inputs(scenes[member.number])
            result = yield from studied(inputs)
        pairs = zip(result._recipes, self._accounts(result, inputs), strict=True)
        recipes = (replace(r, account=a, source=member.path.name) for r, a in pairs)
        return [*zip(np.ravel(result.verdict).tolist(), recipes, strict=True)]

    @contextmanager
    def opened(self, path: Path, seen: set[Path] | None = None) -> Iterator[list[Scene]]:
        """An image that is spread over several files adds them to those `seen`."""
        with open_scenes(path, self._named.__contains__) as scenes:
            if seen is not None:
                seen.update(part.resolve() for scene in scenes for part in scene.parts)
            if axes := self.request.axes:
                scenes = [replace(scene, axes=axes.upper(), guessed=False) for scene in scenes]
            for scene in scenes:
                Layout.of(scene.pixels.shape, scene.axes)
            yield scenes

    def tasks(self, path: Path, scenes: list[Scene]) -> Run[list[Task]]:
        parts = sorted({part.resolve() for scene in scenes for part in scene.parts})
        scans, tasks = Scans(scenes, self._inputs), []
        digest = yield from _digest([path] if is_zarr(path) else parts or [path])
        places = _places(self.outputs[path], scenes)
        for number, (scene, place) in enumerate(zip(scenes, places, strict=True), 1):
            title = f"{path}, scene {number}" if scenes[1:] else str(path)
            record = self._record(scene, {"file": path.name, "sha256": digest, "scene": number})
            done = not self.overwrite and place.image.exists() and _matches(place, record, SAME_RUN)
            work = None if done else self._restore(path, scene, scans, place, record)
            tasks.append(Task(title, place, work, scene))
        return tasks

    def _inputs(self, scene: Scene) -> Any:
        from .._pipeline.inputs import Inputs  # slow to import, so only once the input has passed

        settings, psf = self.request.settings, self.psf.pixels if self.psf else None
        if self.psf and not settings.psf_voxel_size:
            settings = replace(settings, psf_voxel_size=self.psf.voxel)
        camera: dict[str, Any] = {n: c.planes for n, c in self.companions.items() if n != "psf"}
        inputs = Inputs(scene.pixels, settings, scene.axes, None, psf, scene.acquisition, **camera)
        chromatic = self.psf.chromatic if self.psf else ()
        return replace(inputs, names=scene.channels, guessed=scene.guessed, chromatic=chromatic)

    def _accounts(self, result: Result, inputs: Any) -> list[dict]:
        from .._pipeline.accounts import accounts_of

        return accounts_of(result, inputs.settings, inputs.acquisition, "given" if self.psf else "")

    def _record(self, scene: Scene, source: dict[str, Any]) -> dict[str, Any]:
        """What is known before the run."""
        about = {"name": scene.name, "axes": scene.axes, "shape": list(scene.pixels.shape)}
        return self._asked | {"source": source | about, "dtype": self._dtype(scene).name}

    @cached_property
    def _asked(self) -> dict[str, Any]:
        """What the records of all scenes share."""
        digests = {f"{name}_sha256": image.digest for name, image in self.companions.items()}
        alike = _digest_of(self.recipes) if self.recipes else "together" if self.together else None
        known = self.request.document(RECORD) | {"psf_sha256": None, **digests, "alike": alike}
        return known | ({"deskewed": True} if self.deskew else {})

    def _dtype(self, scene: Scene) -> np.dtype:
        own = np.dtype(scene.pixels.dtype).newbyteorder("=")
        return own if self.keep_type and own.kind in "iu" else np.dtype(np.float32)

    def _restore(
        self, path: Path, scene: Scene, scans: Scans, output: Output, record: dict[str, Any]
    ) -> Run[None]:
        self._check_free(output, record, scene)
        stamps = [*map(Stamp.of, files_in(scene.parts or [path]))]
        from .._files.deskewing import upright_scene  # these are slow to import
        from .._pipeline.run import Stream, run
        from .._pipeline.skews import found_skew

        inputs = self._inputs(scene)
        acquisition = scene.acquisition.with_settings(inputs.settings)
        like = replace(scene, acquisition=acquisition, record="")
        with output.drafted() as draft:
            if self.recipes or self.together:
                sharing = within(self.experiment.recipes_for(scene), 0, 0, "Together: ")
                inputs = replace(inputs, psf=None, like=self.recipes or (yield from sharing))
            elif not self.psf:
                inputs = replace(inputs, fits=(yield from within(scans.fits_for(scene), 0, 0)))
            if skew := inputs.skew(frames := inputs.frames()):
                skew, _ = found_skew(skew, [frames])
                known = replace(acquisition, skew=skew.angle, skew_direction=skew.direction)
                like = replace(like, acquisition=known)
            elif self.deskew:
                raise ValueError("It has no skew to undo. State its --skew, or leave out --deskew.")
            if self.deskew:
                sink: Any = Scratch(draft.image.with_name("skewed"), scene.pixels.shape)
            else:
                sink = writer = self._writer(output, draft, like, self._dtype(scene))
            form = Form(tuple(scene.pixels.shape), scene.axes, np.dtype(np.float32), like)
            spread = Writer(draft.uncertainty, form) if inputs.settings.uncertainty else None
            source = SharedScene(path, record["source"]["scene"] - 1, scene.parts)
            stream = Stream(sink, spread, self.cluster, source if self.shares_storage else None)
            result = yield from run(inputs, stream=stream)
            yield from spread.finish() if spread else ()
            if self.deskew and skew:
                upright = upright_scene(replace(like, pixels=sink), skew)
                writer = self._writer(output, draft, upright, self._dtype(scene))
                yield from writer.copy(upright.pixels)
            yield from writer.finish()
            for stamp in stamps:
                stamp.check()
            warnings = [*result.warnings, *scene.notes]
            if writer.clipped:
                warnings.append(
                    f"{writer.clipped} pixels lay outside the range of {self._dtype(scene).name} "
                    "and were clipped. Write float32 to keep them."
                )
            write_whole(draft.kernel, result.kernel, result.kernel_axes, like)
            outcome = {
                "image": output.image.name,
                "acquisition": like.acquisition.as_record(),
                "chosen": chosen_in(result) | {"psfs": self._accounts(result, inputs)},
                "clipped": writer.clipped,
                "warnings": warnings,
            }
            draft.record.write_text(to_json(record | outcome), encoding="utf-8")

    def _writer(self, output: Output, draft: Output, like: Scene, dtype: np.dtype) -> Writer:
        form = Form(tuple(like.pixels.shape), like.axes, dtype, like)
        return Writer(draft.image, form, self.format or kind_for(output.image))

    def _check_inputs_are_safe(self, output: Output, scene: Scene) -> None:
        parts = Sources(scene.parts)
        for path in output.files:
            if self._sources.overlap(path) or parts.overlap(path):
                raise ValueError(f"{path} would overwrite an input. Choose another output.")

    def _check_free(self, output: Output, record: dict[str, Any], scene: Scene) -> None:
        self._check_inputs_are_safe(output, scene)
        if output.image.is_dir() and any(output.image.iterdir()) and not is_zarr(output.image):
            raise ValueError(f"{output.image} is a folder of other files. Choose another output.")
        for other in namesakes(output.image):
            if has_a_record(other) and not self._sources.overlap(other):
                raise ValueError(
                    f"{output.image.name} would share its record and its kernel with {other.name}. "
                    "Choose another name."
                )
        interrupted = not output.image.exists() and _matches(output, record, ("source",))
        there = [path for path in reversed(output.files) if path.exists()]
        if there and not (self.overwrite or interrupted):
            raise ValueError(
                f"{there[0]} exists, and is not from this input with these settings. Add "
                "--overwrite to replace it, or choose another output."
            )


def _places(output: Output, scenes: Sequence[Scene]) -> tuple[Output, ...]:
    return (*map(output.for_scene, range(1, len(scenes) + 1)),) if scenes[1:] else (output,)


def _seconds(scene: Scene) -> float:
    study = STUDY_SECONDS[scene.size("Z") > 1] * scene.size("C")
    return study + math.prod(scene.pixels.shape) / PIXELS_A_SECOND


def _matches(output: Output, record: dict[str, Any], keys: Sequence[str]) -> bool:
    try:
        stored = read_document(output.record)
    except ValueError:
        return False
    if stored["format_version"] == 1 and record["settings"]["optics"] == "auto":
        record = record | {"settings": record["settings"] | {"optics": "none"}}  # its default
    if stored["format_version"] < 3 and record["settings"]["pinhole"] is None:
        record = record | {"settings": record["settings"] | {"pinhole": 1.0}}  # likewise
    stored["settings"] = plain(asdict(Settings())) | stored["settings"]  # those that came later
    return all(stored.get(key) == record.get(key) for key in keys)


def _digest_of(recipes: Sequence[Any]) -> str:
    """What was stated is left out, since it is added to the recipes of earlier records."""
    each = ({key: r.numbers[key] for key in r.numbers if key != "stated"} for r in recipes)
    parts = (
        r.kernel.tobytes() + to_json(own).encode() for r, own in zip(recipes, each, strict=True)
    )
    return hashlib.sha256(b"".join(parts)).hexdigest()


def _digest(paths: Sequence[Path]) -> Run[str]:
    total = hashlib.sha256()
    for part in files_in(paths):
        with part.open("rb") as file:
            while block := file.read(1 << 23):
                yield Progress(0, "Reading")
                total.update(block)
    return total.hexdigest()
