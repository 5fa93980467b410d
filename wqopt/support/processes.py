"""A Python process that answers pickled calls on its standard streams.

multiprocessing would run the user's script again in it, or else fork a process that has threads.
"""

import os
import pickle
import subprocess
import sys
import weakref
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any


class Child:
    def __init__(
        self, arguments: Sequence[str], printed: IO[bytes], defaults: Mapping[str, str], folder: Path | None = None
    ) -> None:
        """`arguments` are Python's, and `defaults` are for its environment."""
        # In a group of its own, Ctrl-C does not reach it, and the run can finish its interval.
        self.process = subprocess.Popen(
            [sys.executable, "-P", *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=printed,
            cwd=folder,
            env={**defaults, **os.environ},
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self.close = weakref.finalize(self, _end, self.process)

    def ask(self, question: Any) -> Any:
        """Raises ChildProcessError if it has died."""
        process: Any = self.process
        try:
            pickle.dump(question, process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self.close()
            raise ChildProcessError(f"its process died, with code {process.returncode}") from None


def _end(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()
    for stream in filter(None, (process.stdin, process.stdout)):
        with suppress(OSError):
            stream.close()
