"""A run's trace: each decision's Horizon and Solution, one to a file."""

import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from wqopt.errors import InputError
from wqopt.modeling import storage
from wqopt.modeling.horizon import Horizon
from wqopt.modeling.solution import Solution
from wqopt.support.durations import clock, moment
from wqopt.support.scratch import ScratchFolder

PREFIX = "trace-"


class Trace(Mapping[int, Solution]):
    """By the decision's time, in seconds or as a duration. Each is read when asked for, to spare memory."""

    def __init__(self, folder: Path | None = None) -> None:
        """Without the folder of a saved result, the files are kept in a temporary one."""
        self._folder: Any = folder or ScratchFolder()
        paths = folder.glob(f"{PREFIX}*.npz") if folder else ()
        self._times_s = sorted(int(path.stem.removeprefix(PREFIX)) for path in paths)

    def _path(self, time_s: int) -> Path:
        return self._folder / f"{PREFIX}{time_s:08d}.npz"

    def add(self, time_s: float, solution: Solution) -> None:
        storage.write(self._path(round(time_s)), storage.as_tree(solution.horizon, False), solution.saved())
        self._times_s.append(round(time_s))

    def copy_to(self, folder: Path) -> None:
        for path in map(self._path, self._times_s):
            shutil.copyfile(path, folder / path.name)

    def __getitem__(self, time: Any) -> Solution:
        if (time_s := round(moment(time))) not in self._times_s:
            nearest = min(self._times_s, key=lambda each: abs(each - time_s), default=0)
            raise _NoDecision(f"There is no decision at {clock(time_s)}. The nearest is at {clock(nearest)}.")
        horizon, saved = storage.read(Horizon, self._path(time_s))
        return Solution.restored(saved or {}, horizon)

    def __iter__(self) -> Iterator[int]:
        return iter(self._times_s)

    def __len__(self) -> int:
        return len(self._times_s)

    def __repr__(self) -> str:
        return f"<Trace of {len(self)} decisions>"


class _NoDecision(InputError, KeyError):
    __str__ = InputError.__str__  # a KeyError would quote its message
