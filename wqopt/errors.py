"""The errors that wqopt raises on purpose. The command line shows them as one message."""

from collections.abc import Iterable
from difflib import get_close_matches


class WqoptError(Exception):
    """An expected failure, with a message for the user."""


class InputError(WqoptError, ValueError):
    """A file, key or value that the user has to change. The command line exits with status 2."""


def nearest(name: str, valid: Iterable[str]) -> str:
    """A sentence that offers the valid name closest to a wrong one."""
    by_lower = {option.lower(): option for option in valid}
    match = get_close_matches(name.lower(), by_lower, n=1, cutoff=0)
    return f"The nearest is {by_lower[match[0]]!r}." if match else "There are none."
