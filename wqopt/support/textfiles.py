"""The one place where users' text files are decoded."""

import codecs
from pathlib import Path
from typing import Any, NamedTuple

from wqopt.errors import InputError, nearest
from wqopt.support import limits

LEGACY = "cp1252"
_KEEP_BYTES = "wqopt-keep-bytes"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Text(NamedTuple):
    text: str
    """With Unix line ends."""
    is_guessed: bool
    """Whether its code page had to be guessed."""
    code_page: str
    """To write it again for a program that knows no byte-order mark: its own, or UTF-8 for all Unicode."""


def read_text(path: Path, encoding: str | None = None, most_bytes: int = limits.FILE_BYTES) -> Text:
    try:
        limits.check(f"bytes for {path}", path.stat().st_size, most_bytes, "Is it the right file?")
        data = path.read_bytes()
    except FileNotFoundError:
        siblings = [other.name for other in path.parent.glob(f"*{path.suffix}")] if path.suffix else []
        raise InputError(
            f"There is no file {path}. {nearest(path.name, siblings) if siblings else ''}".strip()
        ) from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    known = _marked_encoding(data) or encoding
    try:
        text, guessed = data.decode(known or "utf-8"), False
    except LookupError:
        raise InputError(f"encoding: {encoding!r} is not an encoding that Python knows; try 'cp1250'.") from None
    except UnicodeError as error:
        if known:
            raise InputError(f"{path} is not valid {known} text: {error}.") from None
        text, guessed = data.decode(LEGACY, errors=_KEEP_BYTES), True
    text = text.rstrip("\x00\x1a").lstrip("\ufeff")
    if "\x00" in text:
        raise InputError(f"{path} is not a text file. Export an EPANET project (.net) with File > Export > Network.")
    codec = codecs.lookup(LEGACY if guessed else known or "utf-8").name
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return Text(text, guessed, "utf-8" if codec.startswith("utf") else codec)


def write_text(path: Path, text: str, code_page: str) -> None:
    path.write_text(text, encoding=code_page, errors=_KEEP_BYTES)


def _keep_bytes(error: Any) -> tuple[str | bytes, int]:
    """Five bytes mean nothing in cp1252. In a file of another code page they do, so they are kept as they are."""
    part = error.object[error.start : error.end]
    return part.decode("latin-1") if isinstance(part, bytes) else part.encode("latin-1", "replace"), error.end


codecs.register_error(_KEEP_BYTES, _keep_bytes)


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark: nearly every second byte of Latin text is zero.
    head = data[:400]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > 0.4 * len(head) and not head[1 - offset :: 2].count(0):
            return encoding
    return None
