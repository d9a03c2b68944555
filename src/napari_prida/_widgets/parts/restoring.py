"""One run over several layers, which may share a lens, a skew and a registration."""

from dataclasses import replace
from importlib import import_module

from ..._pipeline.beads import moves_in_raw
from ..._pipeline.excerpts import aligned_together, skewed_alike, through_one_lens
from ..._progress import Run, within
from ..layers.results import Presenter
from ..layers.showing import Restored

FITTING = 0.7  # of a run's time, if a lens is fitted to several layers


def restore_layers(
    presenters: list[Presenter], channels: list[int | None], one_scene: bool
) -> Run[list[Restored]]:
    """The layers of `one_scene` are its channels."""
    run, count, jobs = [], len(presenters), [presenter.job for presenter in presenters]
    jobs = (yield from skewed_alike(jobs)) if one_scene else jobs
    settings, psf = jobs[0].settings, presenters[0].asked.get("psf")
    if count > 1 and settings.register and psf and not psf.chromatic:
        psf = psf._replace(chromatic=(yield from moves_in_raw(psf.pixels, psf.axes)))
        pairs = zip(jobs, channels, strict=True)
        jobs = [replace(job, chromatic=psf.channel(number).chromatic) for job, number in pairs]
    if count > 1 and (settings.register or (one_scene and settings.corrects("drift"))):
        jobs = yield from aligned_together(jobs)
    share = FITTING * (one_scene and count > 1 and jobs[0].fits_a_lens)
    if share:
        jobs = yield from within(through_one_lens(jobs), 0, share)
    marks = [share + (1 - share) * number / count for number in range(count + 1)]
    for number, (showing, job) in enumerate(zip(presenters, jobs, strict=True)):
        prefix = f"{showing.source.name}: " if count > 1 else ""
        try:
            pieces = yield from within(job.run(), marks[number], marks[number + 1], prefix)
        except ValueError as error:
            raise ValueError(f"{prefix}{error}") from error
        run.append(Restored(showing, pieces))
    import_module("pandas")  # else the window would wait for it, at the first points layer
    return run
