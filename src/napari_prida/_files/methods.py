"""A paragraph for a paper's methods section, from the records of a run's results."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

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
UNITS = {
    True: "Restored intensities give, above the background, the counts that each object "
    "contributed to a single slice of the raw stack.",
    False: "Restored intensities keep, above the background, the total counts of each object.",
}
JUDGED = "Small networks, trained on other specimens, took part in choosing that PSF."
PLAIN = "The image was restored by {} Richardson-Lucy steps."
SOLVER = (
    "The image was restored under a model of shot and read noise by {steps} steps of plug-and-play "
    "ADMM, after a start by accelerated Richardson-Lucy iteration, with {prior}{strength}."
)
TRAINED = (
    "a small, local denoiser that was trained for the mean error on other specimens as its prior "
    "(weights {})"
)

Named = tuple[str, Mapping[str, Any]]


def paragraph(records: Sequence[Named]) -> str:
    """Each record comes with the name of its channel."""
    return f"{_opening([record for _, record in records])} {_channels(records)}"


def recipe_in(record: Mapping[str, Any]) -> str:
    """A text that is equal for results that can be compared, in whatever order their channels."""
    channels = []
    for account, recipe in zip(record["psfs"], record.get("recipes", ()), strict=False):
        methods = [method | {"regularization": 0} for method in recipe.get("methods", ())]
        strengths = methods or recipe.get("plans")  # λ only says the strength again
        psf = [account.get(name) for name in ("origin", "size", "cone", "varies", "eased")]
        channels.append(repr((psf, recipe["optics"], recipe.get("haze"), strengths)))
    return repr(sorted(channels)) if channels else ""


def for_experiment(records: Sequence[Mapping[str, Any]], others: int = 0) -> str:
    """One paragraph for many images. Those that were restored alike are described once.

    The records of so many `others` are too old to tell.
    """
    groups = Counter(_channels([("", record)], rated=False) for record in records)
    recipes = {*map(recipe_in, records)}
    doubted = sum("doubtful" in np.ravel(record["verdict"]) for record in records)
    said = [
        (f"For {count} of the {len(records)} images: " if len(groups) > 1 else "") + text
        for text, count in groups.items()
    ]
    if len(recipes) == 1 < len(records) and "" not in recipes and not others:
        said.append(f"All {len(records)} images were restored alike.")
    said += _corrections(records)
    if doubted:
        said.append(f"The software rated {doubted} of them as doubtful.")
    return " ".join([_opening(records), *said])


def _corrections(records: Sequence[Mapping[str, Any]]) -> list[str]:
    """Each kind of correction once, with its largest size."""
    kinds: dict[str, dict[int, Mapping[str, Any]]] = {}
    for number, record in enumerate(records):
        made = (entry for account in record["psfs"] for entry in account.get("corrections", ()))
        for entry in sorted(made, key=lambda entry: abs(entry["size"])):
            kinds.setdefault(entry["flaw"], {})[number] = entry
    sentences = []
    for entries in kinds.values():
        text = max(entries.values(), key=lambda entry: abs(entry["size"]))["text"]
        which = f"In {len(entries)} of the images" + (", and at worst" if len(entries) > 1 else "")
        sentences.append(f"{which}: {text}" if len(records) > 1 else text)
    return sentences


def _opening(records: Sequence[Mapping[str, Any]]) -> str:
    versions = " and ".join(dict.fromkeys(record["package_version"] for record in records))
    ndims = " and ".join(sorted({f"{record['psfs'][0]['ndim']}-D" for record in records}))
    return (
        f"Images were deconvolved in {ndims} with napari-prida {versions}, which builds on PRIDA "
        f"({CITATION})."
    )


def _channels(records: Sequence[Named], rated: bool = True) -> str:
    sentences, units = [], []
    if voxel := records[0][1]["psfs"][0].get("voxel"):
        sizes, axes = " × ".join(f"{1000 * n:.0f}" for n in voxel[::-1]), "XYZ"[: len(voxel)]
        what = "voxel" if len(voxel) == 3 else "pixel"
        sentences.append(f"The {what} size was {sizes} nm in {', '.join(axes)}.")
    for name, record in records:
        for number, account in enumerate(record["psfs"]):
            title = name if len(records) > 1 else ""
            title += (
                f" {'channel' if title else 'Channel'} {number}" if len(record["psfs"]) > 1 else ""
            )
            said = [_origin(account)]
            if account["origin"] != "none":
                said += [JUDGED] * account.get("judged", False) + [_restoration(record, number)]
                dehazed = any(entry["name"] == "dehaze" for entry in account.get("corrections", ()))
                units.append(None if dehazed else account.get("cone"))
            if rated:
                said += [entry["text"] for entry in account.get("corrections", ())]
            if rated and np.ravel(record["verdict"])[number] == "doubtful":
                said.append("The software rated this result as doubtful.")
            sentences.append((f"{title.strip()}: " if title else "") + " ".join(said))
            if units[1:] and units[-1] != units[-2] and units[-2] is not None:
                sentences.insert(-1, UNITS[units[-2]])
    return " ".join(sentences + [UNITS[cone] for cone in units[-1:] if cone is not None])


def _origin(account: Mapping[str, Any]) -> str:
    said = ORIGINS[account["origin"]].format(optics=account["optics"])
    if account["origin"] == "none":
        return said + "."
    if account.get("shared"):
        said = re.sub("the image( itself)?", "one reference image", said)
    said += f"{account['varies']} ({account['size']})."
    if eased := account.get("eased"):
        said += f" For the restoration it was shrunk to {eased:.0%} of that width."
    return said


def _restoration(record: Mapping[str, Any], number: int) -> str:
    """Only what was really used is named."""
    settings, steps = record["settings"], np.ravel(record["steps"])[number]
    if settings["preset"] == "paper" and record["psfs"][number]["origin"] in ("blind", "refined"):
        weight = np.ravel(record["regularization"])[number]
        return f"The image was that of the published algorithm (prior weight {weight:.2g})."
    recipe = record["recipes"][number] if "recipes" in record else {}
    if "methods" not in recipe:
        return _earlier_restoration(recipe.get("plans", [{}])[0], settings, steps)
    method = recipe["methods"][0]
    if method["name"] == "richardson-lucy":
        return PLAIN.format(steps)
    prior = f"{'isotropic' if method['isotropic'] else 'anisotropic'} total variation as its prior"
    times = f"{method['strength']:.2g}"
    strength = f", at {times} times its usual strength" * (times != "1")
    prior = prior if method["name"] == "tv" else TRAINED.format(method["weights"])
    return SOLVER.format(steps=steps, prior=prior, strength=strength)


def _earlier_restoration(plan: Mapping[str, Any], settings: Mapping[str, Any], steps: int) -> str:
    """That of formats 1 to 3. The first two don't say how strong their prior was."""
    model = plan.get("model", plan)
    if model.get("plain", settings["method"] != "auto" and not plan):
        return PLAIN.format(steps)
    weight = model.get("strength") or model.get("regularization")
    norm = "isotropic" if model.get("isotropic", settings["tv"] == "isotropic") else "anisotropic"
    details = f"weight {weight:.2g}, {steps} iterations" if weight else f"{steps} iterations"
    prior = "non-convex total-variation" if model.get("concavity") else "total-variation"
    return (
        f"The image was restored under a model of shot and read noise with an {norm} {prior} "
        f"prior ({details})."
    )
