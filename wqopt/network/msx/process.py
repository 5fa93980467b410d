"""Calls into MSX's process, and what it says when it fails."""

import os
import pickle
import re
import subprocess
import sys
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any

from wqopt.errors import InputError, WqoptError
from wqopt.network.msx import worker

_MOST_REASONS = 5


class MsxProcess:
    def __init__(self, folder: Path, name: str) -> None:
        """`name` is the chemistry's, for messages."""
        self._folder, self._name = folder, name
        with (folder / "printed").open("wb") as printed:
            # In a group of its own, Ctrl-C does not reach it, and the run can finish its interval.
            self._child = subprocess.Popen(
                [sys.executable, "-P", worker.__file__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=printed,
                cwd=folder,
                env={"OMP_NUM_THREADS": "1", **os.environ},  # its threads spin while the controller decides
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        self.close = weakref.finalize(self, _end, self._child)

    def __call__(self, name: str, *arguments: Any) -> Any:
        """One of the worker's functions."""
        child: Any = self._child
        try:
            pickle.dump((name, arguments), child.stdin)
            child.stdin.flush()
            error, answer = pickle.load(child.stdout)
        except (EOFError, OSError, ValueError):
            self.close()
            error, answer = f"its process died, with code {child.returncode}. {self._read('printed')[-300:]}", None
        if error is None:
            return answer
        self.close()
        reasons = _reasons(self._read(worker.REPORT)) or [error.strip()]
        if name == "start":
            raise InputError("\n  ".join([f"EPANET-MSX refuses {self._name}:", *reasons]))
        raise WqoptError(f"EPANET-MSX stopped on {self._name}: {' '.join(reasons)}")

    def _read(self, name: str) -> str:
        path = self._folder / name
        return path.read_text("utf-8", "replace") if path.exists() else ""


def _reasons(report: str) -> list[str]:
    """Each error of the report, with the line that it quotes. The last only sums the others up."""
    found = re.findall(r"^ *((?:Error|Illegal|Ill)\b.*?) *$(?:(?<=:)\n *(.*))?", report, re.MULTILINE)
    reasons = [" ".join(f"{error} {line}".split()) for error, line in found]
    return [reason for reason in reasons if "Error 506" not in reason][:_MOST_REASONS]


def _end(child: subprocess.Popen[bytes]) -> None:
    child.kill()
    child.wait()
    for stream in filter(None, (child.stdin, child.stdout)):
        with suppress(OSError):
            stream.close()
