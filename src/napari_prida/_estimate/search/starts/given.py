"""The user's own PSF, as it is and after a descent."""

from .context import SearchContext, Start


def starts(context: SearchContext) -> list[Start]:
    if context.psf is None:
        return []
    return [Start(context.with_its_descent(context.scorer.score("given", context.psf)))]
