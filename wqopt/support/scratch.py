"""A temporary folder that outlasts the host's cleaning of old files, as a service that runs for months needs."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path

from wqopt.errors import WqoptError
from wqopt.support.atomic import writing


class ScratchFolder:
    def __init__(self) -> None:
        home = _ascii_home()
        with writing(Path(home)):
            self._folder = tempfile.TemporaryDirectory(prefix="wqopt-", dir=home, ignore_cleanup_errors=True)
        self._path, self._owner = Path(self._folder.name), Path(self._folder.name).stat().st_uid

    def __truediv__(self, name: str) -> Path:
        return Path(self) / name

    def __fspath__(self) -> str:
        """The folder is made again if it has been cleaned away."""
        with writing(self._path), suppress(FileExistsError):
            self._path.mkdir(0o700, parents=True)
        if self._path.lstat().st_uid != self._owner:
            raise WqoptError(f"The temporary folder {self._path} has been replaced by another user's.")
        return str(self._path)

    def remove(self) -> None:
        self._folder.cleanup()


def _ascii_home() -> str:
    """EPANET's binding hands C's fopen UTF-8, which it misreads under a legacy code page."""
    if (usual := tempfile.gettempdir()).isascii():
        return usual
    others = [os.environ.get("PUBLIC"), os.environ.get("PROGRAMDATA"), "/tmp", "/var/tmp", str(Path.cwd())]
    for home in filter(None, others):
        if home.isascii() and os.access(home, os.W_OK):
            return home
    raise WqoptError(f"EPANET cannot use the temporary folder {usual}. Set TMPDIR to one whose path has no accents.")
