"""The `wqopt` command."""

import atexit
import gc
import os
import sys

from wqopt.cli.commands import app
from wqopt.errors import InputError, WqoptError

__all__ = ["app", "main"]
_FULL_COLLECTION_AFTER = 200
"""Partial collections. Python's own number is 10."""


def _collect_less() -> None:
    """numba and matplotlib make many objects that live to the end. Searching them takes a tenth of a first run."""
    gc.set_threshold(*gc.get_threshold()[:2], _FULL_COLLECTION_AFTER)
    atexit.register(gc.freeze)  # spares the search at exit


def main() -> None:
    """Exit with 0 when done, 2 for bad input and 1 for anything else, with one message and no traceback."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # an ID must not fail to print
    _collect_less()
    try:
        app(prog_name="wqopt")
    except Exception as error:
        if os.environ.get("WQOPT_TRACEBACK"):
            raise
        message = str(error)
        if isinstance(error, MemoryError):
            message = f"There is not enough memory. {error} Use a shorter horizon or duration, or a coarser model."
        elif not isinstance(error, WqoptError | OSError):
            message = f"unexpected {type(error).__name__}: {error}\nSet WQOPT_TRACEBACK=1 to see where it happened."
        print(f"Error: {message}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
