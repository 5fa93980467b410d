"""numba's `njit`, with a cache that can be trusted.

numba's own notices an edit only in the file of the function itself, and not in those that it calls. So the cache's
folder is named after all the compiled source. It lies in the package, or if that is read-only in the user's cache.
"""

import hashlib
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numba
from platformdirs import user_cache_path

_PACKAGE = Path(__file__).parents[1]
_SOURCES = ("chemistry/*.py", "transport/layout.py", "network/model.py")
"""Beside the files that compile something: the laws, and the constants that compiled code reads."""
_COMPILES = re.compile(rb"^(@(compiled|tight|inlined)|from numba)", re.MULTILINE)
_PREFIX = "kernels-"


def fingerprint(package: Path = _PACKAGE) -> str:
    paths = [path for path in sorted(package.glob("transport/*.py")) if _COMPILES.search(path.read_bytes())]
    paths += sorted(path for pattern in _SOURCES for path in package.glob(pattern))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:16]


def _homes() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield _PACKAGE / "__pycache__"
    yield user_cache_path("wqopt", appauthor=False)


@cache
def cache_folder() -> Path | None:
    """None if nowhere can be written to."""
    name = _PREFIX + fingerprint()
    for home in _homes():
        try:
            (home / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=home / name).close()
        except OSError:
            continue
        if home.parent == _PACKAGE:  # other homes may serve other versions too
            for outdated in set(home.glob(f"{_PREFIX}*")) - {home / name}:
                shutil.rmtree(outdated, ignore_errors=True)
        return home / name
    return None


def jit(**options: Any) -> Callable[[Any], Any]:
    def decorate(function: Any) -> Any:
        folder, usual = cache_folder(), numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder or "")  # it is read now, and not when the function is compiled
        try:
            return numba.njit(cache=folder is not None, **options)(function)
        finally:
            numba.config.CACHE_DIR = usual

    return decorate
