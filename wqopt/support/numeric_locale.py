"""C libraries read and write numbers by the process's locale, which EPANET changes as a side effect."""

import locale
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def decimal_points() -> Iterator[None]:
    """Within the block, numbers have points. Afterwards the locale is as it was, whatever the block did to it."""
    before = locale.setlocale(locale.LC_NUMERIC)
    locale.setlocale(locale.LC_NUMERIC, "C")
    try:
        yield
    finally:
        locale.setlocale(locale.LC_NUMERIC, before)
