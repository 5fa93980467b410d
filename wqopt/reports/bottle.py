"""A bottle test's fit: a table, a plot and a page."""

from itertools import cycle
from typing import Any

import pandas as pd

from wqopt.reports.figures import PALETTE, Plot, plain, tidy
from wqopt.reports.pages import render

_PANELS = {"mg_per_l": "Chlorine (mg/L)", "thm_ug_per_l": "THM (µg/L)"}


def shown(parameters: pd.DataFrame) -> pd.DataFrame:
    intervals = ["" if pd.isna(low) else f"{low:.3g} to {high:.3g}" for _, _, low, high in parameters.itertuples()]
    values = parameters["value"].map("{:.4g}".format).to_numpy()
    return pd.DataFrame({"Key of [chemistry]": parameters.index, "Value": values, "95% interval": intervals})


def courses(samples: pd.DataFrame, series: pd.DataFrame) -> Plot:
    figure, keys = Plot(height=3.6), [key for key in _PANELS if samples[key].notna().any()]
    for axes, key in zip(figure.subplots(1, len(keys), squeeze=False)[0], keys, strict=True):
        for (name, rows), colour in zip(samples.groupby("bottle", sort=False), cycle(PALETTE)):
            course = series[series["bottle"] == name]
            axes.plot(course["hours"], course[key], color=colour, linewidth=1.3)
            axes.plot(rows["hours"], rows[key], "o", color=colour, markersize=4.5, label=plain(f"Bottle {name}"))
        axes.set(xlabel="Time (h)", ylabel=_PANELS[key], ylim=0)
        tidy(axes)
    if samples["bottle"].nunique() > 1:
        figure.axes[0].legend(frameon=False)
    return figure


def page(summary: dict[str, Any], parameters: pd.DataFrame, samples: pd.DataFrame, series: pd.DataFrame) -> str:
    return render(
        "bottle.html",
        title=summary["title"],
        tone="mixed" if summary["warnings"] else "good",
        verdict=summary["verdict"],
        summary=summary,
        parameters=shown(parameters),
        courses=courses(samples, series),
    )
