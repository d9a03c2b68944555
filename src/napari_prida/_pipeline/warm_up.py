"""Compiling the solver's loops ahead of the first run."""


def warm_up() -> None:
    pass
