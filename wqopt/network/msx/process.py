"""Calls into MSX's process, and what it says when it fails."""

import re
from pathlib import Path
from typing import Any

from wqopt.errors import InputError, WqoptError
from wqopt.network.msx import worker
from wqopt.support.processes import Child

_MOST_REASONS = 5


class MsxProcess:
    def __init__(self, folder: Path, name: str) -> None:
        """`name` is the chemistry's, for messages."""
        self._folder, self._name = folder, name
        with (folder / "printed").open("wb") as printed:
            few_threads = {"OMP_NUM_THREADS": "1"}  # they spin while the controller decides
            self._child = Child([worker.__file__], printed, few_threads, folder)
        self.close = self._child.close

    def __call__(self, name: str, *arguments: Any) -> Any:
        """One of the worker's functions."""
        try:
            error, answer = self._child.ask((name, arguments))
        except ChildProcessError as death:
            error, answer = f"{death}. {self._read('printed')[-300:]}", None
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
