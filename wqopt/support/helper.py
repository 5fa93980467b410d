"""An object that lives in another process, and works there while this one goes on."""

import os
import pickle
import shutil
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from threading import Thread
from typing import Any, NoReturn

import psutil

from wqopt.support.processes import Child


def has_spare_core() -> bool:
    return (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1) > 1


class Helper:
    """Calls are made in the order given. Once one has failed, all later ones raise ChildProcessError too."""

    def __init__(self) -> None:
        self._scratch = tempfile.TemporaryDirectory(prefix="wqopt-", ignore_cleanup_errors=True)
        self._printed = Path(self._scratch.name) / "printed"
        # It is ended without notice, so its own temporary files go where they are cleared up from here.
        start = (
            "import sys, tempfile",
            f"sys.path[:] = {[*map(str, sys.path)]!a}",
            f"tempfile.tempdir = {self._scratch.name!a}",
            f"from {__name__} import serve",
            f"serve({os.getpid()}, tempfile.tempdir)",
        )
        with self._printed.open("wb") as printed:
            self._child = Child(["-c", "; ".join(start)], printed, {"OPENBLAS_NUM_THREADS": "1"})
        self._calls = ThreadPoolExecutor(1)

    def make(self, kind: Callable[..., Any], *arguments: Any) -> None:
        """Make the object."""
        self._calls.submit(self._ask, pickle.dumps((kind, arguments)))

    def call(self, method: str, *arguments: Any) -> Future[Any]:
        return self._calls.submit(self._ask, pickle.dumps((method, arguments)))

    def _ask(self, question: bytes) -> Any:
        try:
            return self._child.ask(question)
        except ChildProcessError as error:
            last_words = self._printed.read_text("utf-8", "replace").strip().rpartition("\n")[2]
            raise ChildProcessError(last_words or str(error)) from None

    def close(self) -> None:
        self._calls.shutdown(wait=False, cancel_futures=True)
        self._child.process.kill()
        self._calls.shutdown()
        self._child.close()
        self._scratch.cleanup()


def serve(parent: int, scratch: str) -> None:
    Thread(target=_end_with, args=(parent, scratch), daemon=True).start()
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what is printed must not get among the answers
    subject = answer = None
    while True:
        try:
            action, arguments = pickle.loads(pickle.load(sys.stdin.buffer))
        except EOFError:
            _end(scratch)
        if subject is None:
            subject = action(*arguments)
        else:
            answer = getattr(subject, action)(*arguments)
        try:
            pickle.dump(answer, answers)
            answers.flush()
        except OSError:
            _end(scratch)


def _end_with(parent: int, scratch: str) -> None:
    """One that is killed cannot end its helper."""
    with suppress(psutil.NoSuchProcess):
        psutil.Process(parent).wait()
    _end(scratch)


def _end(scratch: str) -> NoReturn:
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)
