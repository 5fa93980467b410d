"""Figures and lists as text."""

from collections.abc import Sequence


def percent(value: float | None) -> str:
    """Never rounded up to 100."""
    if value is None or value != value:
        return "no water"
    return "100%" if value == 100 else f"{min(value, 99.99):.2f}%"


def amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:.3g}" if value >= 1e-4 else "0"


def named(ids: Sequence[str], most: int = 8) -> str:
    return ", ".join(ids[:most]) + (", …" if len(ids) > most else "")
