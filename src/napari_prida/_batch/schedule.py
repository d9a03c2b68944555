"""Who restores each file of a batch: this process, others beside it, or a cluster's workers."""

import time
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import Any

from .._files.drafts import draft_folder
from .._machine import own_cores
from .._pipeline.memory import free_memory
from .._pipeline.spreading import SECONDS_BETWEEN_LOOKS
from .._progress import Progress, Run, explain, within
from .cluster import Cluster
from .errands import Errand
from .outcomes import Outcome, outcomes_of
from .processes import Processes
from .tasks import Batch, Job

SMALL_FRAME = 8_000_000  # pixels: a larger one keeps all cores busy by itself
PROCESS_BYTES = 1.5e9  # that a process may need for a small frame
WORTHWHILE = 10.0  # seconds of work, below which other processes would take too long to start


class Schedule:
    """Each outcome is passed to `tell` as soon as it is known."""

    def __init__(
        self,
        batch: Batch,
        tell: Callable[[Outcome], None],
        illustrated: bool,
        cluster: Cluster | None = None,
    ) -> None:
        own = cluster and (lambda: nullcontext(cluster.client))
        self._batch, self._tell = replace(batch, cluster=own), tell
        self._illustrated, self._cluster = illustrated, cluster
        self._processes: Processes | None = None
        self._pending: list[tuple[Job, Any]] = []
        self._outcomes: dict[Job, list[Outcome]] = {}
        self._recipes: Any = None
        self._files_done = 0

    def run(self) -> Run[list[Outcome]]:
        """The outcomes, in the order of the inputs."""
        try:
            for job in self._batch.jobs():
                self._outcomes[job] = []
                if workers := self._workers_for(job):
                    yield from self._wait(workers.capacity - 1)
                if workers := self._workers_for(job):  # the processes may have died meanwhile
                    yield from self._send(job, workers)
                else:
                    yield from self._wait(len(self._pending) if self._cluster else 0)
                    yield from self._do_here(job)
            yield from self._wait(0)
        finally:
            self._dismiss()
        return [outcome for outcomes in self._outcomes.values() for outcome in outcomes]

    def _workers_for(self, job: Job) -> Cluster | Processes | None:
        if not job.results or self._cluster:
            return self._cluster if job.results else None
        if job.frame > SMALL_FRAME or self._on_a_gpu(job):
            return None
        left = (len(self._batch.outputs) - self._files_done) // len(job.files)
        if not self._processes and left * job.seconds > WORTHWHILE:
            count = min(own_cores(), left, int(free_memory() / PROCESS_BYTES))
            self._processes = Processes(count, own_cores() // count) if count > 1 else None
        return self._processes

    def _on_a_gpu(self, job: Job) -> bool:
        from .._backends.devices import takes_the_gpu  # slow to import

        return takes_the_gpu(self._batch.request.settings.device, job.pixels)

    def _send(self, job: Job, workers: Cluster | Processes) -> Run[None]:
        if self._batch.together and self._recipes is None:
            if self._cluster:
                self._recipes = self._cluster.submit(Errand.of(self._batch, None))
            else:
                self._recipes = yield from self._part(self._batch.experiment.all_recipes(), 0)
        elif not (self._cluster or self._pending):
            from .._backends.cpu.warming import warmed  # else each process would compile

            yield from self._part(warmed(), 0)
        recipes = self._recipes
        if recipes and not self._cluster:
            recipes = {kind: recipes[kind] for kind in job.kinds if kind in recipes}
        errand = Errand.of(self._batch, job, self._illustrated)
        self._pending.append((job, workers.submit(errand, recipes)))

    def _wait(self, most: int) -> Run[None]:
        """Take in what is done, until at most so many files are pending."""
        while True:
            for job, future in [pair for pair in self._pending if pair[1].done()]:
                yield from self._take(job, future)
                self._pending.remove((job, future))
            if len(self._pending) <= most:
                return
            done, count = self._files_done, len(self._batch.outputs)
            yield Progress(done / count, f"{done} of {count} files are done")
            time.sleep(SECONDS_BETWEEN_LOOKS)

    def _take(self, job: Job, future: Any) -> Run[None]:
        try:
            outcomes = future.result()
        except Exception as error:
            if self._cluster:  # Dask has tried it on several workers
                outcomes = [Outcome(str(job.path), job.output, "failed", reason=explain(error))]
            else:  # one was killed, as for lack of memory, which ends them all
                outcomes = None
                self._dismiss()
        if outcomes is None:
            if self._cluster and self._recipes:
                self._batch.experiment.recipes |= self._recipes.result() or {}
            yield from self._do_here(job)
            return
        self._files_done += len(job.files)
        for outcome, output in zip(outcomes, job.results or [job.output], strict=False):
            title = outcome.title.replace(job.path.absolute().as_posix(), str(job.path))
            title = title.replace(str(job.path.absolute()), str(job.path))
            self._note(job, replace(outcome, title=title, output=output))

    def _do_here(self, job: Job) -> Run[None]:
        work = outcomes_of(self._batch, job.path, self._illustrated, lambda o: self._note(job, o))
        yield from self._part(work, len(job.files), f"{job.path.name}: ")
        self._files_done += len(job.files)

    def _part(self, work: Run[Any], files: int, title: str = "") -> Run[Any]:
        done, count = self._files_done, len(self._batch.outputs)
        return within(work, min(done / count, 1), min((done + files) / count, 1), title)

    def _note(self, job: Job, outcome: Outcome) -> None:
        self._outcomes[job].append(outcome)
        self._tell(outcome)

    def _dismiss(self) -> None:
        if self._processes:
            self._processes.close()
            self._processes = None
            for output in (output for job, _ in self._pending for output in job.results):
                with suppress(OSError, ValueError), draft_folder(output.image):
                    pass
