"""What was read from a table: which column was taken for what, and what became of every row."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any


@dataclass
class Account:
    place: str
    columns: dict[str, str]
    """What each heading was taken for, with its unit."""
    rows: int
    """Below the header, and not empty."""
    left_out: dict[str, int] = field(default_factory=dict)
    """Rows by reason, such as "with no time"."""
    gaps: int = 0
    """Values that were left out of rows which had others."""

    def leave_out(self, reason: str, count: int) -> None:
        if count:
            self.left_out[reason] = self.left_out.get(reason, 0) + int(count)

    @property
    def used(self) -> int:
        return self.rows - sum(self.left_out.values())

    def summary(self) -> dict[str, Any]:
        return {"place": self.place, "columns": self.columns, "rows": self.rows, "used": self.used} | {
            "left_out": self.left_out,
            "gaps": self.gaps,
        }

    def __str__(self) -> str:
        taken = listed(f"{heading!r} as {meaning}" for heading, meaning in self.columns.items())
        text = f"{self.place} was read with {taken}. Rows used: {self.used:,} of {self.rows:,}."
        if self.left_out:
            text += f" Left out: {listed(f'{count:,} {reason}' for reason, count in self.left_out.items())}."
        return f"{text} Values left out of the rows that were used: {self.gaps:,}." if self.gaps else text


def listed(parts: Iterable[str], most: int = 12) -> str:
    *first, last = shown = list(parts) or [""]
    if len(shown) > most:
        first, last = shown[: most - 1], f"{len(shown) - most + 1} more"
    return " and ".join(filter(None, [", ".join(first), last]))
