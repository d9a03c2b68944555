"""The user's own PSF, as it is and after a descent."""

from .brief import Brief, Start


def starts(brief: Brief) -> list[Start]:
    if brief.psf is None:
        return []
    return [Start(brief.with_its_descent(brief.scorer.score("given", brief.psf)))]
