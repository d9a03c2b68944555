"""The entry point of `prida`."""

import argparse
import io
import signal
import sys
from collections.abc import Sequence

from .. import __version__
from .._progress import explain
from . import compare, deblur, info, psf
from .parts import INTERRUPTED, interrupt

COMMANDS = {"deblur": deblur, "psf": psf, "compare": compare, "info": info}


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a Windows pipe has no λ
            stream.reconfigure(errors="backslashreplace")
    parser = argparse.ArgumentParser("prida", description="Blind deconvolution for microscopists.")
    parser.add_argument("--version", action="version", version=f"napari-prida {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in COMMANDS.items():
        texts = {"help": module.SUMMARY, "description": module.SUMMARY, "epilog": module.EPILOG}
        module.add_options(commands.add_parser(name, allow_abbrev=False, **texts))
    options = parser.parse_args(arguments)
    INTERRUPTED.clear()
    usual = {number: signal.signal(number, interrupt) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        return COMMANDS[options.command].execute(options)
    except KeyboardInterrupt:
        print("Interrupted. Finished results are kept.", file=sys.stderr)
        return 130
    except (ValueError, TypeError, OSError, MemoryError) as error:
        print(f"error: {explain(error)}", file=sys.stderr)
        return 2
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)
