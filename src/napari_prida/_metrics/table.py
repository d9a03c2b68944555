"""The table of scores, for the widget and the command."""

import csv
import io
import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from .._files.drafts import write_text

if TYPE_CHECKING:
    from .scores import Comparison

Row: TypeAlias = dict[str, Any]

STYLES = {"PSNR (dB)": ".2f", "PSNR gain (dB)": "+.2f", "SSIM gain": "+.4f", "NRMSE change": "+.4f"}
STYLES |= dict.fromkeys(["SSIM", "NRMSE"], ".4f")
# What a spreadsheet would turn into a formula, a number, a truth value or a date (SEPT2).
NOT_TEXT = re.compile(
    r"[\W\d]|(true|false)\s*$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[\W\d]+$",
    re.IGNORECASE,
)


def row_of(name: str, after: "Comparison", before: "Comparison | None", letters: str) -> Row:
    """`before` scores the blurred source. `letters` name the axes of the shift."""
    row: Row = {"Layer": name, "PSNR (dB)": after.psnr}
    row["PSNR gain (dB)"] = before and after.psnr - before.psnr
    row |= {"SSIM": after.ssim, "SSIM gain": before and after.ssim - before.ssim}
    row |= {"NRMSE": after.nrmse, "NRMSE change": before and after.nrmse - before.nrmse}
    row |= {f"Shift {a} (px)": amount for a, amount in zip(letters, after.shift, strict=True)}
    if (after.scale, after.offset) != (1, 0):
        row |= {"Scale": after.scale, "Offset": after.offset}
    return row | {"Data range": after.data_range}


def columns_of(rows: list[Row]) -> list[str]:
    names = dict.fromkeys(name for row in rows for name in row)
    return [name for name in names if any(row.get(name) is not None for row in rows)]


def shown(column: str, value: Any) -> str:
    if not isinstance(value, float):
        return value or ""
    return "–" if math.isnan(value) else format(value, STYLES.get(column, ".3g"))


def save_csv(path: Path, rows: list[Row]) -> None:
    """Write the rows with a byte-order mark, or Excel would garble µ and accents."""
    text = io.StringIO()
    writer = csv.DictWriter(text, columns_of(rows), extrasaction="ignore")
    writer.writeheader()
    for row in rows:
        writer.writerow(
            row | {"Layer": ("'" if NOT_TEXT.match(row["Layer"]) else "") + row["Layer"]}
        )
    write_text(path, text.getvalue(), "utf-8-sig")
