"""A calibration's tables, plots and page."""

from typing import Any

import numpy as np
import pandas as pd

from wqopt.arrays import Ints
from wqopt.network.model import Network
from wqopt.reports.figures import DOSED, INK, LIMIT, PALETTE, UNDOSED, Plot, plain, tidy
from wqopt.reports.maps import plain_map
from wqopt.reports.pages import render

_MOST_PANELS, _ACROSS = 36, 4


def shown(parameters: pd.DataFrame) -> pd.DataFrame:
    rows = [
        (
            name,
            f"{each.value:.3g}",
            f"{each.low:.3g} to {each.high:.3g}",
            each.unit,
            "" if each.is_informed else "poorly identified",
        )
        for name, each in parameters.iterrows()
    ]
    return pd.DataFrame(rows, columns=["Parameter", "Value", "90% interval", "Unit", ""])


def _dots(axes: Any, x: pd.Series, y: pd.Series, samples: pd.DataFrame, colour: str, size: float) -> None:
    styles: dict[str, tuple[pd.Series, dict[str, Any]]] = {
        "": (~samples["is_below"] & ~samples["is_outlier"], {"color": colour, "alpha": 0.6, "linewidths": 0}),
        "Below detection": (samples["is_below"] & ~samples["is_outlier"], {"color": colour, "marker": "v"}),
        "Little or no weight": (samples["is_outlier"], {"color": LIMIT, "marker": "x", "linewidths": 1}),
    }
    for label, (is_such, style) in styles.items():
        if is_such.any():
            axes.scatter(x[is_such], y[is_such], size, label=label or None, zorder=3, **style)


def agreement(samples: pd.DataFrame, summary: dict[str, Any]) -> Plot:
    figure = Plot(height=4.4)
    top = 1.05 * samples[["mg_per_l", "before_mg_per_l", "modelled_mg_per_l"]].to_numpy().max()
    panels = {
        "before_mg_per_l": (f"Before: {summary['rmse_before_mg_per_l']:.3f} mg/L off", UNDOSED),
        "modelled_mg_per_l": (f"Calibrated: {summary['rmse_mg_per_l']:.3f} mg/L off", DOSED),
    }
    for axes, (key, (title, colour)) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        axes.plot([0, top], [0, top], color=INK, linewidth=0.8)
        _dots(axes, samples["mg_per_l"], samples[key], samples, colour, 14)
        axes.set(
            title=title, xlabel="Measured (mg/L)", ylabel="Modelled (mg/L)", xlim=(0, top), ylim=(0, top), aspect=1
        )
        tidy(axes)
    if axes.get_legend_handles_labels()[1]:
        axes.legend(frameon=False, fontsize=8)
    return figure


def over_time(samples: pd.DataFrame, sites: pd.DataFrame, series: pd.DataFrame) -> Plot:
    """The worst sites first."""
    names = sites.nlargest(_MOST_PANELS, "rmse_mg_per_l").index
    rows = -(-len(names) // _ACROSS)
    figure = Plot(height=0.5 + 1.45 * rows)
    for place, name in enumerate(names, start=1):
        axes, own = figure.add_subplot(rows, min(len(names), _ACROSS), place), samples[samples["node"] == name]
        axes.plot(series.index / 3600, series[name], color=DOSED, linewidth=1)
        _dots(axes, own["time_s"] / 3600, own["mg_per_l"], own, INK, 9)
        axes.set_title(plain(name), loc="left", fontsize=9)
        axes.set_ylim(0, 1.08 * max(series[name].max(), own["mg_per_l"].max(), 0.2))
        axes.tick_params(labelsize=7)
        tidy(axes)
    figure.supxlabel("Time (h)", fontsize=9)
    figure.supylabel("mg/L", fontsize=9)
    return figure


def misfit_map(network: Network, sites: pd.DataFrame) -> Plot:
    order = sites["bias_mg_per_l"].abs().sort_values(ascending=False).index
    figure, axes, xy = plain_map(network, list(order))
    bias, most = sites["bias_mg_per_l"][order], max(sites["bias_mg_per_l"].abs().max(), 0.05)
    dots = axes.scatter(*xy.T, 90, bias, cmap="RdBu_r", vmin=-most, vmax=most, edgecolors=INK, linewidths=0.6, zorder=3)
    figure.colorbar(dots, ax=axes, shrink=0.75, label="Modelled less measured, on average (mg/L)")
    return figure


def zone_map(network: Network, zones: Ints, parameters: pd.DataFrame, sites: pd.DataFrame) -> Plot:
    """Each pipe in the colour of its zone."""
    colours = np.array(PALETTE)[(zones - 1) % len(PALETTE)]
    figure, axes, xy = plain_map(network, list(sites.index), colours.tolist())
    axes.scatter(*xy.T, 30, INK, zorder=3, label="Sampled site")
    for name, each in parameters[parameters.index.str.contains(" in zone ")].iterrows():
        number = int(str(name).rpartition(" ")[2])
        label = f"Zone {number}: × {each.value:.2g}" + ("" if each.is_informed else ", poorly identified")
        axes.plot([], [], color=PALETTE[(number - 1) % len(PALETTE)], linewidth=3, label=label)
    figure.legend(loc="outside right center", frameon=False, fontsize=9)
    return figure


def page(
    summary: dict[str, Any],
    network: Network,
    zones: Ints | None,
    parameters: pd.DataFrame,
    samples: pd.DataFrame,
    sites: pd.DataFrame,
    structures: pd.DataFrame,
    series: pd.DataFrame,
) -> str:
    return render(
        "calibration.html",
        title=summary["title"],
        tone="bad" if summary["beats_the_mean"] is False else "mixed" if summary["warnings"] else "good",
        verdict=summary["verdict"],
        summary=summary,
        parameters=shown(parameters),
        structures=structures.itertuples(),
        sites=sites.sort_values("rmse_mg_per_l", ascending=False).itertuples(),
        agreement=agreement(samples, summary),
        over_time=over_time(samples, sites, series),
        most_panels=_MOST_PANELS,
        misfit_map=misfit_map(network, sites),
        zone_map=None if zones is None else zone_map(network, zones, parameters, sites),
    )
