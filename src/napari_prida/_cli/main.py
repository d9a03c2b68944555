"""The entry point of `prida`."""

import argparse
import io
import sys
from collections.abc import Sequence

from .. import __version__
from .._progress import explain
from . import compare, deblur, info, psf
from .stopping import CODE, MESSAGE, interruptible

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
    try:
        with interruptible(owns_the_process=arguments is None):
            return COMMANDS[options.command].execute(options)
    except KeyboardInterrupt:
        print(MESSAGE, file=sys.stderr)
        return CODE
    except (ValueError, TypeError, OSError, MemoryError) as error:
        print(f"error: {explain(error)}", file=sys.stderr)
        return 2
