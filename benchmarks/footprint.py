"""The time and memory of a run, with its second process counted."""

from contextlib import suppress
from threading import Event, Thread
from time import perf_counter

import psutil

import wqopt

_SAMPLED_EVERY_S = 0.05


def footprint(study: wqopt.Study) -> tuple[wqopt.Result, float, int]:
    """The result, the seconds, and the most bytes that this process and its children held together."""
    own, peak, has_ended = psutil.Process(), [0], Event()

    def watch() -> None:
        while not has_ended.wait(_SAMPLED_EVERY_S):
            with suppress(psutil.Error):
                peak[0] = max(peak[0], sum(each.memory_info().rss for each in [own, *own.children()]))

    Thread(target=watch, daemon=True).start()
    started = perf_counter()
    result = wqopt.run(study)
    has_ended.set()
    return result, perf_counter() - started, peak[0]
