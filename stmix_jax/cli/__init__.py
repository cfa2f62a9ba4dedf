"""The `stmix` command."""

import sys
from collections.abc import Sequence

from ..errors import InputError, passing_warnings
from .arguments import build_parser
from .console import Console

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 0 done, 1 unusable input, 2 bad usage, 130 interrupted."""
    parser = build_parser()
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    try:
        options = parser.parse_args(arguments or ["--help"])
    except SystemExit as stop:
        return int(stop.code or 0)
    console = Console(quiet=options.quiet)
    try:
        with passing_warnings(console.warn):
            # Imported here, so that --help and usage errors need not wait for JAX.
            from ..io.parsing.sources import reading_with
            from . import commands

            with reading_with(vars(options).get("encoding"), vars(options).get("decimal")):
                getattr(commands, options.command)(options, console)
    except (InputError, ImportError, OSError, MemoryError) as error:
        console.error(error)
        return 1
    except KeyboardInterrupt:
        console.interrupted()
        return 130
    return 0
