"""The colour in which to show each channel."""

import itertools
import re

from .scene import Scene

WHITE = "#ffffff"
UNNAMED = ("#00ff00", "#ff00ff", "#00ffff", "#ffff00", "#ff0000", "#0000ff")
BY_EMISSION = ((495, "#00a0ff"), (560, "#00ff00"), (645, "#ff4000"), (3000, "#ff00ff"))  # up to, nm


def colours_of(scene: Scene) -> list[str]:
    """The file's own, or else those of the emission. Failing that, they at least differ."""
    count, wavelengths = scene.size("C"), scene.acquisition.wavelengths
    own = [
        colour.lower()
        for colour in scene.colours[:count]
        if re.fullmatch("#[0-9a-fA-F]{6}", colour)
    ]
    emitted = [
        next((c for top, c in BY_EMISSION if wavelength < top), WHITE)
        for wavelength in wavelengths
        if wavelength
    ]
    for colours in (own, emitted if count > 1 else [WHITE]):
        if len(set(colours) - {"#000000"}) == len(colours) == count:
            return colours
    return [*itertools.islice(itertools.cycle(UNNAMED), count)]
