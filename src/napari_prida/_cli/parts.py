"""What the verbs share: settings as options, and a progress bar."""

import argparse
from collections.abc import Callable, Collection
from contextlib import closing
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

from tqdm import tqdm

from .._progress import Run
from .._settings import PARSERS, Settings, parsed
from .stopping import INTERRUPTED

T = TypeVar("T")
BAR = "{desc} {percentage:3.0f}%|{bar}| {remaining} left{postfix}"


def add_settings(group: Any, names: Collection[str] = ()) -> None:
    """All of them, unless some are named."""
    for setting in fields(Settings):
        options: dict[str, Any] = {"choices": setting.metadata["choices"]}
        if isinstance(setting.default, bool):
            options = {"action": argparse.BooleanOptionalAction}
        elif setting.name in PARSERS:
            metavar = "NAMES" if setting.default == () else "N"
            options = {"type": typed(*PARSERS[setting.name]), "metavar": metavar}
        if not names or setting.name in names:
            flag, text = "--" + setting.name.replace("_", "-"), setting.metadata["help"]
            group.add_argument(flag, default=argparse.SUPPRESS, help=text, **options)


def settings_in(options: argparse.Namespace) -> dict[str, Any]:
    return {
        setting.name: vars(options)[setting.name]
        for setting in fields(Settings)
        if setting.name in options
    }


def watched(work: Run[T], title: str, quiet: bool) -> T:
    bar = tqdm(total=1.0, desc=Path(title).name, bar_format=BAR, leave=False, disable=quiet or None)
    with bar, closing(work):
        while not INTERRUPTED.is_set():
            try:
                event = next(work)
            except StopIteration as end:
                return end.value
            bar.set_postfix_str(event.stage, refresh=False)
            bar.update(min(event.fraction, 1) - bar.n)
    raise KeyboardInterrupt


def typed(convert: Callable[[str], Any], example: str) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            return parsed(text, convert, example)
        except ValueError as error:
            raise argparse.ArgumentTypeError(f"{text!r} {error}") from None

    return parse
