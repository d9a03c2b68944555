"""A paragraph for a paper's methods section, from the records of a run's results."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._settings import STEPS

CITATION = "Ravi, Mehta and Singh, arXiv:1803.08137, 2018"
ORIGINS = {
    "blind": "The PSF was estimated from the image itself",
    "fitted": "The PSF was that of a vectorial model of {optics}, fitted to the image",
    "computed": "The PSF was computed with a vectorial model of {optics}, without aberrations",
    "measured": "The PSF was measured from fluorescent beads",
    "given": "The PSF was supplied by the user",
    "refined": "The PSF was supplied by the user and refined on the image",
    "none": "No blur was found that could be removed, and the image was left as it was",
}


def paragraph(records: Sequence[tuple[str, Mapping[str, Any]]]) -> str:
    """Each record comes with the name of its channel."""
    first = records[0][1]
    settings, accounts = first["settings"], [psf for _, record in records for psf in record["psfs"]]
    sentences = [
        f"Images were deconvolved in {accounts[0]['ndim']}-D with napari-prida "
        f"{first['package_version']}, which builds on PRIDA ({CITATION})."
    ]
    for name, record in records:
        steps, strengths = (np.ravel(record[key]).tolist() for key in ("steps", "regularization"))
        for number, account in enumerate(record["psfs"]):
            title = (name if len(records) > 1 else "") + (
                f" channel {number}" if len(record["psfs"]) > 1 else ""
            )
            said = [_origin(account)]
            if account["origin"] != "none":
                said.append(_restoration(settings, account, steps[number], strengths[number]))
            if np.ravel(record["verdict"])[number] == "doubtful":
                said.append("The software rated this result as doubtful.")
            sentences.append((f"{title.strip()}: " if title else "") + " ".join(said))
    return " ".join(sentences)


def _origin(account: Mapping[str, Any]) -> str:
    said = ORIGINS[account["origin"]].format(optics=account["optics"])
    if account["origin"] == "none":
        return said + "."
    return said + f"{account['varies']} ({account['size']})."


def _restoration(settings: Mapping, account: Mapping, steps: int, strength: float) -> str:
    if settings["preset"] == "paper" and account["origin"] in ("blind", "refined"):
        return f"The image was that of the published algorithm (λ = {strength:.2g})."
    if settings["method"] != "auto":
        return f"The image was restored by {settings['steps'] or STEPS} Richardson-Lucy steps."
    return (
        f"The image was restored under a model of shot and read noise with an {settings['tv']} "
        f"total-variation prior (λ = {strength:.2g}, {steps} iterations)."
    )
