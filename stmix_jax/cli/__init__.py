"""The `stmix` command."""

import gc
import os
import platform
import sys
from collections.abc import Sequence
from contextlib import suppress

from platformdirs import user_cache_path

from ..errors import InputError, passing_warnings
from .arguments import build_parser
from .console import Console

__all__ = ["main"]
# Imports and tracing make millions of lasting objects, which Python's default would scan again and again.
_OBJECTS_PER_COLLECTION = 100_000


def _keep_compiled_code() -> None:
    """Between runs, by JAX's own cache. What the user has set for it stands."""
    # Machines that share a home folder may have other processors.
    folder = user_cache_path("stmix") / platform.node()
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if os.access(folder, os.W_OK):
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(folder))
        os.environ.setdefault("JAX_COMPILATION_CACHE_MAX_SIZE", str(200 * 2**20))
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 0 done, 1 unusable input, 2 bad usage, 130 interrupted."""
    parser = build_parser()
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    try:
        options = parser.parse_args(arguments or ["--help"])
    except SystemExit as stop:
        return int(stop.code or 0)
    if "jax" not in sys.modules:  # or else the process, and its settings, are another program's
        _keep_compiled_code()
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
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
