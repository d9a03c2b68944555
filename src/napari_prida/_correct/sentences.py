"""Counts of flawed pixels, as warnings."""

from collections import Counter

MUCH_SATURATION = 0.01


def describe_flaws(flaws: Counter) -> list[str]:
    sentences = []
    if flaws["missing"]:
        sentences.append(
            f"{flaws['missing']} pixels are not finite. They were left out and kept as they were."
        )
    if flaws["blank"]:
        sentences.append(
            f"{flaws['blank']} pixels look like padding or burnt-in marks, and were left alone."
        )
    if flaws["hot"]:
        sentences.append(
            f"{flaws['hot']} hot or dead pixels were left out and filled in from their neighbours."
        )
    if flaws["banded"]:
        sentences.append("Each row or column had an offset of its own. This banding was removed.")
    if flaws["saturated"] > MUCH_SATURATION * flaws["pixels"]:
        sentences.append(
            f"{flaws['saturated'] / flaws['pixels']:.0%} of the pixels are saturated. Their true "
            "brightness is unknown, so don't measure intensities in or near them."
        )
    return sentences
