"""A table that follows a lens over time, with a row for each channel of each measurement."""

import csv
import io
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from .._estimate.beads.report import MeasuredPSF
from .drafts import write_text

MEASURES = ("FWHM", "Ideal FWHM", "Shift")
ABERRATIONS = ("astigmatism", "coma", "trefoil", "spherical")
COLUMNS = (
    *("Date", "Recording", "Channel", "Beads used", "Unit"),
    *(f"{measure} {axis}" for measure in MEASURES for axis in "XYZ"),
    *(f"{name.capitalize()} (rad)" for name in ABERRATIONS),
)


def rows_of(psf: MeasuredPSF, recording: str) -> list[dict[str, Any]]:
    many, axes = "C" in psf.kernel_axes, psf.kernel_axes.replace("C", "")
    unit, factor = ("nm", 1000) if psf.voxel_size else ("pixels", 1)
    name = "'" + recording if recording[:1] in "=+-@" else recording  # else it is a formula
    rows = []
    for channel in range(len(psf.kernel) if many else 1):
        *sizes, optics = (
            value[channel] if many and value else value
            for value in (psf.fwhm, psf.ideal_fwhm, psf.shift, psf.optics)
        )
        used = sum(bead.channel == channel and not bead.rejected for bead in psf.beads)
        row = dict(zip(COLUMNS, (date.today(), name, channel, used, unit), strict=False))
        for measure, values in zip(MEASURES, sizes, strict=True):
            pairs = zip(axes, values or (), strict=False)
            row |= {f"{measure} {axis}": round(factor * value, 1) for axis, value in pairs}
        for term, column in zip(ABERRATIONS, COLUMNS[-4:], strict=True) if optics else ():
            row[column] = round(float(np.linalg.norm(getattr(optics, term) or 0)), 2)
        rows.append(row)
    return rows


def append(path: Path, rows: list[dict[str, Any]]) -> None:
    """A spreadsheet may have saved the table with semicolons, which are then kept."""
    earlier = path.read_bytes().decode("utf-8-sig", "replace") if path.exists() else ""
    delimiter = ";" if ";" in earlier.partition("\n")[0] else ","
    columns = next(csv.reader(io.StringIO(earlier), delimiter=delimiter), [*COLUMNS])
    if not set(COLUMNS) <= set(columns) or "\ufffd" in earlier:
        raise ValueError(
            f"{path.name} is not a table of PSFs in UTF-8. Save it as 'CSV UTF-8', or choose a "
            "new name."
        )
    writer = csv.DictWriter(added := io.StringIO(), columns, delimiter=delimiter)
    if not earlier:
        writer.writeheader()
    for row in rows:
        commas = {k: str(v).replace(".", ",") for k, v in row.items() if isinstance(v, float)}
        writer.writerow(row | commas if delimiter == ";" else row)
    ending = "\r\n" if earlier and not earlier.endswith("\n") else ""
    write_text(path, earlier + ending + added.getvalue(), "utf-8-sig")
