"""How long work tells its caller how far it has come, and what it is waiting for."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = Callable[[float], None]
"""Called with the share of the work that is done."""

_waits: list[Callable[[], str]] = []


@contextmanager
def waiting(say: Callable[[], str]) -> Iterator[None]:
    """Meanwhile a progress bar asks `say` what to show. Any thread may use this."""
    _waits.append(say)
    try:
        yield
    finally:
        _waits.remove(say)


def awaited() -> str:
    """The wait that began last, if there is any."""
    return "".join(say() for say in _waits[-1:])
