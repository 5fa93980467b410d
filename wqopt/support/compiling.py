"""numba's `njit`, compiling no more than it must, and with a cache that can be trusted.

numba's own cache notices an edit only in the file of the function itself, and not in those that it calls. So its
folder is named after all the compiled source. It lies in the package, or if that is read-only in the user's cache.
"""

import gc
import hashlib
import inspect
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba import types
from numba.core import event
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin
from platformdirs import user_cache_path

from wqopt.support.progress import waiting

_PACKAGE = Path(__file__).parents[1]
_SOURCES = (
    "chemistry/*.py",
    "estimation/kalman.py",
    "transport/layout.py",
    "transport/links.py",
    "network/model.py",
    "support/compiling.py",
)
"""Beside the files that compile something: the laws, and the functions and constants that compiled code uses."""
_COMPILES = re.compile(rb"^(@(compiled|tight|inlined)|from numba)", re.MULTILINE)
_PREFIX = "kernels-"
_ONCE = "Compiling for this kind of study, which is needed only once"
_EACH_TIME = "Compiling; set NUMBA_CACHE_DIR to a folder that can keep the result"
_NUMBERS = {int: types.intp, float: types.float64, bool: types.boolean}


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


class _Announcer(event.Listener):
    """Says that a function is being compiled. numba sends no event for one that it finds in the cache."""

    def __init__(self, dispatcher: Any, message: str) -> None:
        self._dispatcher, self._message, self._meanwhile = dispatcher, message, ExitStack()

    def on_start(self, happening: Any) -> None:
        if happening.data["dispatcher"] is self._dispatcher:
            self._meanwhile.enter_context(waiting(lambda: self._message))
            if gc.isenabled():  # it would take a tenth of the time
                gc.disable()
                self._meanwhile.callback(gc.enable)

    def on_end(self, happening: Any) -> None:
        if happening.data["dispatcher"] is self._dispatcher:
            self._meanwhile.close()


def cached(**options: Any) -> Callable[[Any], Any]:
    """For a function that Python calls."""

    def decorate(function: Any) -> Any:
        folder, usual = cache_folder(), numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder or "")  # it is read now, and not when the function is compiled
        try:
            dispatcher = numba.njit(cache=folder is not None, **options)(function)
        finally:
            numba.config.CACHE_DIR = usual
        event.register("numba:compile", _Announcer(dispatcher, _ONCE if folder else _EACH_TIME))
        return dispatcher

    return decorate


def internal(**options: Any) -> Callable[[Any], Any]:
    """For a function that only compiled code calls. It is cached as a part of its caller.

    numba would compile it anew for each literal and each width of number. Here its annotations decide those types.
    """

    def decorate(function: Any) -> Any:
        dispatcher = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)(function)
        wanted = [_NUMBERS.get(parameter.annotation) for parameter in inspect.signature(function).parameters.values()]
        usual = dispatcher.get_call_template

        def for_wanted_types(given: tuple[Any, ...], named: dict[str, Any]) -> Any:
            return usual(tuple(kind or types.unliteral(own) for kind, own in zip(wanted, given, strict=True)), named)

        dispatcher.get_call_template = for_wanted_types
        return dispatcher

    return decorate


def by_first_argument(choose: Callable[[Any], Any]) -> Any:
    """A function for compiled code, which calls the `internal` one that is chosen for its first argument's type."""

    def function(*arguments: Any) -> Any:
        raise TypeError("this operation exists only in compiled code")

    class Typing(AbstractTemplate):
        key = function

        def generic(self, given: tuple[Any, ...], named: dict[str, Any]) -> Any:
            return types.Dispatcher(choose(given[0])).get_call_type(self.context, given, named).replace(pysig=None)

    infer_global(function, types.Function(Typing))

    @lower_builtin(function, types.VarArg(types.Any))
    def _call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        call = context.get_function(types.Dispatcher(choose(signature.args[0])), signature)
        context.add_linking_libs(getattr(call, "libs", ()))
        return call(builder, arguments)

    return function
