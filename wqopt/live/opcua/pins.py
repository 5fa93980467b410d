"""tags.json: the variable that each tag meant when it was first found.

A namespace's index may change when a server restarts, and a numeric ID when a PLC's program is loaded again.
"""

import json
from pathlib import Path
from typing import NamedTuple

from wqopt.errors import InputError
from wqopt.support.atomic import replacing

FORMAT = 1


class Pin(NamedTuple):
    namespace: str
    """Its URI."""
    identifier: str
    """Such as "s=AIT-15.PV" or "i=17"."""
    name: str
    path: tuple[str, ...]
    """One that leads to this variable alone. It is empty if the server shows none."""

    @property
    def rests_on_its_path(self) -> bool:
        """An identifier that is text says what it is wherever it lies. Any other must keep its place."""
        return bool(self.path) and not self.identifier.startswith("s=")

    def __str__(self) -> str:
        return f"nsu={self.namespace};{self.identifier} ({'/'.join(self.path) or self.name})"


def read(path: Path) -> dict[str, Pin]:
    if not path.exists():
        return {}
    try:
        saved = json.loads(path.read_bytes())
        if is_newer := saved["format"] > FORMAT:
            saved["tags"] = {}
        pins = {tag: Pin(**pin | {"path": tuple(pin["path"])}) for tag, pin in saved["tags"].items()}
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        remedy = "Mend it, or check every tag of the study against the server and then delete it."
        raise InputError(f"{path} cannot be read ({type(error).__name__}: {error}). {remedy}") from None
    if is_newer:
        raise InputError(f"{path} is in format {saved['format']}, which needs a newer wqopt.")
    return pins


def write(path: Path, pins: dict[str, Pin]) -> None:
    saved = {"format": FORMAT, "tags": {tag: pin._asdict() for tag, pin in pins.items()}}
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(saved, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")
