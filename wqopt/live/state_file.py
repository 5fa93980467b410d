"""state.npz, the service's checkpoint.

Windows does not let a file be replaced while another program reads it. The checkpoint then goes to a spare file, so
that a backup or a notebook cannot stop the dosing.
"""

from contextlib import suppress
from pathlib import Path
from typing import Any

from wqopt.control.checkpoints import checkpoint
from wqopt.errors import FileInUse

STATE, SPARE = "state.npz", "state-spare.npz"


def read(folder: Path) -> dict[str, Any] | None:
    """The later of the two. Without state.npz, the service starts afresh."""
    if not (folder / STATE).exists():
        (folder / SPARE).unlink(missing_ok=True)
        return None
    trees = [checkpoint.read(folder / name) for name in (STATE, SPARE) if (folder / name).exists()]
    return max(trees, key=lambda tree: tree["belief"]["water"]["state"]["time_s"])


def write(folder: Path, tree: dict[str, Any]) -> str | None:
    """Return an alarm if the spare file was needed."""
    try:
        checkpoint.write(folder / STATE, tree)
    except FileInUse:
        checkpoint.write(folder / SPARE, tree)
        return f"Another program has {STATE} open, so it is out of date. The state is in {SPARE} until that is closed."
    with suppress(OSError):
        (folder / SPARE).unlink(missing_ok=True)
    return None
