"""Writing files and folders so that a reader sees all of the new content, or all of the old."""

import json
import os
import shutil
import tempfile
import time
import uuid
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from wqopt.errors import FileInUse, InputError, WqoptError, WriteError

MANIFEST = "summary.json"
"""Every folder of results has one. It arrives last, so a folder without it is not a result."""
_WAITS_FOR_A_READER_S = 0.01, 0.03, 0.1, 0.3, 0.6


def _scratch_name(path: Path) -> str:
    return f".{path.name[:100]}.{uuid.uuid4().hex[:8]}.tmp"


def remove_scratch(path: Path) -> None:
    """What `replacing` left when its process was killed."""
    for scratch in path.parent.glob(f".{path.name}.*.tmp"):
        scratch.unlink(missing_ok=True)


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """The system's error for a full disk names no file, and so it is given this one."""
    try:
        yield
    except WriteError:
        raise
    except OSError as error:
        raise WriteError(error.errno, error.strerror or str(error), str(path)) from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file that takes the place of `path` if the block succeeds."""
    scratch = path.with_name(_scratch_name(path))
    try:
        with writing(path):
            yield scratch
            _flush(scratch)
            _replace(scratch, path)
    finally:
        with suppress(OSError):
            scratch.unlink()


def _replace(scratch: Path, path: Path) -> None:
    """Windows refuses while a reader has the file open. Most, such as a virus scanner, are done within a second."""
    for wait_s in (*_WAITS_FOR_A_READER_S, 0):
        try:
            scratch.replace(path)
            return
        except PermissionError as error:
            refusal = error
            time.sleep(wait_s)
    raise FileInUse(refusal.errno, refusal.strerror, str(path))


def _earlier_files(folder: Path) -> list[str] | None:
    """The files of the wqopt result in a folder, if it holds one."""
    try:
        return [Path(name).name for name in json.loads((folder / MANIFEST).read_bytes())["files"]]
    except (OSError, ValueError, KeyError, TypeError):
        return None


class Destination:
    """A folder to write results into, checked before the work is done."""

    def __init__(self, folder: str | Path, overwrite: bool = False) -> None:
        self.folder, self._overwrite = Path(folder), overwrite
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"{self.folder} is a file; results go in a folder.")
        if (self.folder / MANIFEST).exists() and not (overwrite and _earlier_files(self.folder) is not None):
            raise InputError(
                f"{self.folder} already holds a result. Choose another folder, or replace it with --overwrite "
                "(in Python, overwrite=True)."
            )
        try:
            probe = next(path for path in (self.folder, *self.folder.absolute().parents) if path.exists())
            (probe := probe / _scratch_name(self.folder)).mkdir()
            probe.rmdir()
        except OSError as error:
            raise InputError(f"Cannot write to {self.folder}: {error.strerror}. Choose another folder.") from None

    @contextmanager
    def staging(self, later: Collection[str] = ()) -> Iterator[Path]:
        """A scratch folder whose content moves into place if the block succeeds.

        If that would replace anything unasked, as when another run got there first, `folder` becomes a numbered one.
        `later` are the names of files that will be added afterwards.
        """
        home = self.folder if self.folder.is_dir() else self.folder.parent
        home.mkdir(parents=True, exist_ok=True)
        (scratch := home / _scratch_name(self.folder)).mkdir()
        try:
            yield scratch
            for path in scratch.rglob("*"):
                if path.is_file():
                    _flush(path)
            if not (home == self.folder and self._merge(scratch, later)):
                self._rename(scratch, self.folder / "results" if home == self.folder else self.folder)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)

    def _merge(self, scratch: Path, later: Collection[str]) -> bool:
        """Move files into the existing folder, unless one would replace something that is not ours to replace."""
        earlier = (_earlier_files(self.folder) or []) if self._overwrite else []
        arriving = sorted(scratch.iterdir(), key=lambda path: path.name == MANIFEST)
        lock = self.folder / ".wqopt-writing"
        try:
            lock.mkdir()
        except FileExistsError:
            return False
        try:
            names = [*(path.name for path in arriving), *later]
            if any((self.folder / name).exists() and name not in earlier for name in names):
                return False
            for inner in (self.folder / name for name in earlier if (self.folder / name).is_dir()):
                if {path.name for path in inner.iterdir()} - set(_earlier_files(inner) or []):
                    return False
            for name in sorted(earlier, key=lambda name: name != MANIFEST):
                if (self.folder / name).exists():
                    (self.folder / name).rename(lock / name)
            for path in arriving:
                path.rename(self.folder / path.name)
            return True
        finally:
            if (self.folder / MANIFEST).exists() or not any(lock.iterdir()):
                shutil.rmtree(lock)

    def _rename(self, scratch: Path, wanted: Path) -> None:
        for number in count(1):
            self.folder = wanted if number == 1 else wanted.with_name(f"{wanted.name}-{number}")
            try:
                if not self.folder.exists():
                    scratch.rename(self.folder)
                    return
            except OSError:
                if not self.folder.exists():
                    raise


def publish(destination: Destination, write: Callable[[Path], Any], later: Collection[str] = ()) -> Path:
    """Fill a folder with `write`, which returns the summary. If the disk refuses, try the temporary folder."""
    try:
        with destination.staging(later) as folder:
            write_summary(folder, write(folder))
        return destination.folder
    except OSError as error:
        problem = f"Cannot write to {destination.folder}: {error.strerror or error}."
    try:
        rescue = Destination(tempfile.mkdtemp(prefix="wqopt-rescued-"))
        with rescue.staging() as folder:
            write_summary(folder, write(folder))
    except (OSError, InputError):
        raise WqoptError(f"{problem} The temporary folder has no room either, so nothing was saved.") from None
    raise WqoptError(f"{problem} The results are in {rescue.folder} instead.")


def write_summary(folder: Path, summary: Any) -> None:
    """Of a folder that holds nothing but the result."""
    summary["files"] = sorted({MANIFEST, *(path.name for path in folder.iterdir())})
    _dump(summary, folder / MANIFEST)


def _dump(summary: Any, path: Path) -> None:
    path.write_text(json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False) + "\n", encoding="utf-8")


def add_extra(folder: Path, summary: Any, name: str, write: Callable[[Path], object]) -> None:
    """Add a file to a result that is already safe. If that fails, the summary gets a warning in its place."""
    try:
        with replacing(folder / name) as scratch:
            write(scratch)
        summary["files"] = sorted({name, *summary["files"]})
    except Exception as error:
        summary.setdefault("warnings", []).append(f"{name} could not be made: {type(error).__name__}: {error}")
    with suppress(OSError), replacing(folder / MANIFEST) as scratch:  # on a full disk, the earlier one stands
        _dump(summary, scratch)


def write_or_beside(path: Path, write: Callable[[Path], object]) -> Path:
    """Replace a file. Windows refuses that while a spreadsheet has it open, and then it gets a numbered name."""
    with suppress(FileInUse):
        with replacing(path) as scratch:
            write(scratch)
        return path
    other = next(name for n in count(2) if not (name := path.with_stem(f"{path.stem}-{n}")).exists())
    with replacing(other) as scratch:
        write(scratch)
    return other


Writers = Mapping[str, Callable[[Path], object]]
"""By file name."""


def write_each(folder: Path, writers: Writers) -> list[str]:
    """Return a warning for each file that had to take another name."""
    written = {name: write_or_beside(folder / name, write).name for name, write in writers.items()}
    return [
        f"{name} is open in another program, so the new one is {new}." for name, new in written.items() if new != name
    ]
