"""The errors that wqopt raises on purpose. The command line shows them as one message."""

import errno
from collections.abc import Iterable
from difflib import get_close_matches

_REMEDIES = {
    errno.ENOSPC: "Free some space on that disk.",
    errno.EDQUOT: "Free some space on that disk, or raise the user's quota.",
    errno.EFBIG: "Free some space on that disk, or raise the limit on the size of a file (ulimit -f).",
    errno.EROFS: "Choose a folder that can be written to. Under systemd, list it in ReadWritePaths.",
    errno.EACCES: "Choose a folder that this user may write to.",
}


class WqoptError(Exception):
    """An expected failure, with a message for the user."""


class InputError(WqoptError, ValueError):
    """A file, key or value that the user has to change. The command line exits with status 2."""


class WriteError(WqoptError, OSError):
    """A file could not be written. `filename` is the one that the user knows."""

    def __str__(self) -> str:
        return f"Cannot write {self.filename}: {self.strerror}. {_REMEDIES.get(self.errno or 0, '')}".strip()


class FileInUse(WriteError, PermissionError):
    """A file could not be replaced, as on Windows while another program has it open."""

    def __str__(self) -> str:
        return f"Cannot replace {self.filename}, which is unchanged. Close any program that has it open."


def nearest(name: str, valid: Iterable[str]) -> str:
    """A sentence that offers the valid name closest to a wrong one."""
    by_lower = {option.lower(): option for option in valid}
    match = get_close_matches(name.lower(), by_lower, n=1, cutoff=0)
    return f"The nearest is {by_lower[match[0]]!r}." if match else "There are none."
