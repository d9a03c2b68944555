"""One HTML page on a whole batch. It needs no other file, and runs no script."""

import base64
from collections import Counter
from collections.abc import Sequence
from html import escape
from pathlib import Path

from .._files.records import write_bytes
from .outcomes import Outcome

NAME = "prida-report.html"
PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><title>PRIDA report</title>
<style>
body {{ font: 15px/1.4 sans-serif; margin: 2em }}
td, th {{ padding: 0.6em; border-bottom: 1px solid #ccc; text-align: left; vertical-align: top }}
img {{ width: 320px; max-height: 320px; object-fit: contain; image-rendering: pixelated }}
.sound {{ color: #1a7f37 }} .doubtful {{ color: #9a6700 }} .failed {{ color: #cf222e }}
</style>
<h1>PRIDA report</h1>
<p>{summary}. Each picture is the first frame's middle slice, in its own range of brightness.</p>
<table><tr><th>Image<th>Before<th>After
{rows}
</table></html>
"""


def tally(outcomes: Sequence[Outcome]) -> str:
    counts = Counter(outcome.verdict for outcome in outcomes)
    return ", ".join(f"{count} {verdict}" for verdict, count in counts.items())


def write_report(folder: Path, outcomes: Sequence[Outcome]) -> Path | None:
    """Write the batch's report and return its path, unless all inputs failed."""
    if all(outcome.state == "failed" for outcome in outcomes):
        return None
    page = PAGE.format(summary=tally(outcomes), rows="\n".join(map(_row, outcomes)))
    write_bytes(folder / NAME, page.encode("utf-8", "replace"))  # a file's name may be no text
    return folder / NAME


def _row(outcome: Outcome) -> str:
    remarks = [
        sentence
        for sentence in (*outcome.notes, *outcome.warnings)
        if outcome.reason not in sentence
    ]
    verdict = escape(outcome.verdict)
    text = f'<b>{escape(outcome.title)}</b><p><b class="{verdict}">{verdict.capitalize()}.</b> '
    text += "<p>".join(map(escape, (outcome.reason, *remarks)))
    if outcome.methods:
        text += f"<details><summary>Methods</summary>{escape(outcome.methods)}</details>"
    pictures = (base64.b64encode(picture).decode() for picture in outcome.pictures)
    cells = (f'<td><img alt="" src="data:image/png;base64,{picture}">' for picture in pictures)
    return f"<tr><td>{text}{''.join(cells)}"
