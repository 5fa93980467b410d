"""A diagnosis's table and page."""

from typing import Any

import numpy as np
import pandas as pd

from wqopt.reports import wording
from wqopt.reports.figures import PALETTE
from wqopt.reports.live_map import live_map
from wqopt.reports.map_layout import COLOURS, Colouring
from wqopt.reports.numbers import amount, percent
from wqopt.reports.pages import explained, render, tone
from wqopt.results.record import Record

_LISTED_NODES = 15
_AGES_H = [0, 24, 72, 120, 240, np.inf]
_AGE_LABELS = "under 1 day", "1 to 3 days", "3 to 5 days", "5 to 10 days", "over 10 days"
_GREY = "#d0d0d0"


def shown(rows: list[dict[str, Any]]) -> pd.DataFrame:
    cells = [
        (
            row["change"],
            percent(row["in_band_percent"]) + ("" if row["settled"] else ", not settled"),
            amount(row["more_kg_per_day"]) if row["more_kg_per_day"] else "",
            f"{row['highest_mg_per_l']:.2f}",
        )
        for row in rows
    ]
    return pd.DataFrame(cells, columns=["Case", "Water in band", "More chlorine, kg a day", "Highest at a tap, mg/L"])


def _by_age(nodes: pd.DataFrame) -> Colouring:
    ages_h = nodes["age_h"].where(nodes["is_tap"]).to_numpy()
    return Colouring("Water age", "", ages_h, _AGES_H, COLOURS[::-1], None, _AGE_LABELS)


def _by_origin(nodes: pd.DataFrame, column: str, title: str, neither: str) -> Colouring:
    """The taps that are low, by where most of their low water came from."""
    low = nodes[nodes["below_m3"] > 0]
    largest = low[low[column] != ""].groupby(column)["below_m3"].sum().nlargest(len(PALETTE)).index
    numbers = pd.Series(largest.get_indexer(low[column]) + 1.0, low.index).reindex(nodes.index).to_numpy()
    colours, bounds = (_GREY, *PALETTE[: len(largest)]), list(np.arange(len(largest) + 2) - 0.5)
    return Colouring(title, "", numbers, bounds, colours, None, (neither, *largest))


def page(summary: dict[str, Any], simulation: Record) -> str:
    nodes = simulation.nodes
    low = nodes[nodes["below_m3"] > 0].sort_values("below_m3", ascending=False)
    layers = [_by_age(nodes)]
    if len(low) and summary["tanks"]:
        layers.append(_by_origin(nodes, "last_tank", "Last tank of the low water", "none, or another"))
    if len(low) and len(summary["sources"]) > 1:
        layers.append(_by_origin(nodes, "source", "Source of the low water", "the start, or another"))
    return render(
        "diagnosis.html",
        title=summary["title"],
        tone=tone(simulation, bool(summary["warnings"])),
        verdict=wording.verdict(simulation),
        summary=summary | {"boosters": []},
        map=live_map(simulation, layers),
        causes=explained(simulation.summary["causes"]),
        remedies=shown([summary["as_it_is"], *summary["remedies"]]) if summary["remedies"] else None,
        seasons=shown([summary["as_it_is"], *summary["seasons"]]).drop(columns="More chlorine, kg a day"),
        taps=int(nodes["is_tap"].sum()),
        low_count=len(low),
        low=low.head(_LISTED_NODES).itertuples(),
        listed=_LISTED_NODES,
    )
