"""The look that all plots share. They are plain Figures, so making one opens no window."""

import base64
from io import BytesIO
from typing import Any

from matplotlib.figure import Figure

DOSED, UNDOSED, LIMIT, INK = "#0b6fa4", "#c76a00", "#b01515", "#222222"
PALETTE = ("#0b6fa4", "#e08214", "#1b9e77", "#7b3294", "#8a8a8a", "#c0392b", "#a6761d", "#e7298a")


class Plot(Figure):
    def __init__(self, height: float = 4) -> None:
        super().__init__(figsize=(9, height), layout="constrained")

    def _repr_png_(self) -> bytes:
        return png(self, 90)


def png(figure: Figure, dpi: int = 150) -> bytes:
    buffer = BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
    return buffer.getvalue()


def data_url(picture: Figure | bytes) -> str:
    drawn = picture if isinstance(picture, bytes) else png(picture)
    return "data:image/png;base64," + base64.b64encode(drawn).decode()


def plain(text: object) -> str:
    """Users' text, kept from being read as mathematics."""
    return str(text).replace("$", r"\$")


def tidy(axes: Any) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="#e6e6e6", linewidth=0.7)
    axes.set_axisbelow(True)


def hours_axis(axes: Any, hours: float, first: float = 0.0) -> None:
    step = next((step for step in (0.25, 1, 3, 6, 12, 24, 48, 168) if (hours - first) / step <= 10), None)
    if step:
        axes.set_xticks([first + step * i for i in range(int((hours - first) / step) + 1)])
    axes.set(xlim=(first, hours), xlabel="Time (h)")
