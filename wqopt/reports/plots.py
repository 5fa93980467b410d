"""Concentrations and doses over time."""

from typing import Any

import numpy as np
from matplotlib.ticker import NullFormatter, ScalarFormatter

from wqopt.reports.figures import DOSED, INK, LIMIT, UNDOSED, Plot, hours_axis, plain, tidy
from wqopt.results.record import Record

MOST_STRIPS = 12


def overview(result: Record, with_thm: bool = True) -> Plot:
    boosters = result.doses.shape[1]
    strips = [0.62] * boosters if boosters <= MOST_STRIPS else [3.0]
    heights = [3.3, *([2.0] if with_thm and result.thm is not None else []), *strips]
    figure = Plot(height=1 + sum(heights))
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    top, below = panels[0], panels[len(heights) - len(strips) :]
    draw_range(top, result)
    if len(heights) > 1 + len(strips):
        _draw_thm(panels[1], result)
    range_legend(top, top, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)
    top.set_title(plain(result.summary["title"]), loc="left", fontweight="bold", pad=24)
    if boosters > MOST_STRIPS:
        _dose_heatmap(below[0], result)
    elif boosters:
        for axes, name, unit in zip(below, result.doses, result.summary["units"], strict=True):
            _dose_strip(axes, result, name, unit)
        below[0].set_title("Doses", loc="left", fontsize=10)
    hours_axis(panels[-1], result.summary["hours"], first_hour(result))
    return figure


def thm_plot(result: Record) -> Plot:
    figure = Plot(height=3.4)
    axes = figure.subplots()
    _draw_thm(axes, result)
    range_legend(axes, axes, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)
    hours_axis(axes, result.summary["hours"], first_hour(result))
    return figure


def first_hour(result: Record) -> float:
    """Plots leave out a warm-up that has ended."""
    hours = (result.study.warm_up or 0) / 3600
    return hours if hours < result.summary["hours"] else 0.0


def range_legend(holder: Any, axes: Any, **place: Any) -> None:
    holder.legend(*axes.get_legend_handles_labels(), ncols=6, frameon=False, fontsize=8, columnspacing=1.2, **place)


def _draw_spread(axes: Any, result: Record, prefix: str) -> None:
    """Dosed water is solid blue. Undosed water is hatched orange, so the two differ in print too."""
    hours, name = result.ranges.index / 3600, "Dosed" if result.doses.shape[1] else "Taps"

    def columns(*names: str, undosed: bool = False) -> list[Any]:
        return [result.ranges[f"{'undosed_' if undosed else ''}{prefix}{name}"] for name in names]

    axes.plot(hours, *columns("median"), color=DOSED, linewidth=1.6, label=f"{name}: median", zorder=2.4)
    solid = {"color": DOSED, "linewidth": 0}
    axes.fill_between(hours, *columns("p5", "p95"), alpha=0.36, label="90% of the water", **solid)
    axes.fill_between(hours, *columns("lowest", "highest"), alpha=0.13, label="All taps", **solid)
    if result.doses.shape[1]:
        axes.plot(hours, *columns("median", undosed=True), color=UNDOSED, linewidth=1.3, label="Undosed: median")
        hatched = {"facecolor": "none", "edgecolor": UNDOSED, "hatch": "////", "linewidth": 0.5, "alpha": 0.5}
        axes.fill_between(hours, *columns("p5", "p95", undosed=True), label="90% of the water", **hatched)


def _draw_thm(axes: Any, result: Record) -> None:
    _draw_spread(axes, result, "thm_")
    if limit := result.study.band.thm_ug_per_l:
        axes.axhline(limit, color=LIMIT, linewidth=1, linestyle="--", label="Limit")
    axes.set_ylabel("THM at taps (µg/L)")
    tidy(axes)


def draw_range(axes: Any, result: Record) -> None:
    ranges, band = result.ranges, result.study.band
    _draw_spread(axes, result, "")
    for level, label in ((band.lower_mg_per_l, "Limits"), (band.upper_mg_per_l, "")):
        axes.axhline(level, color=LIMIT, linewidth=1, linestyle="--", label=label)
    # Linear up to the lower limit and logarithmic above it, so that both limits can be judged.
    knee = band.lower_mg_per_l or band.upper_mg_per_l / 20
    top = 1.25 * max(band.upper_mg_per_l, np.nanmax(ranges["highest"].to_numpy(), initial=0))
    axes.set_yscale("symlog", linthresh=knee, linscale=0.45)
    between = [
        level
        for level in (0.5, 1, 2, 10, 20, 50, 100)
        if 1.3 * knee < level < top and abs(level / band.upper_mg_per_l - 1) > 0.2
    ]
    axes.set_yticks([0, knee / 2, knee, band.upper_mg_per_l, *between])
    axes.yaxis.set_major_formatter(ScalarFormatter())
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.tick_params(axis="y", which="minor", left=False)
    axes.set(ylim=(0, top), ylabel="Chlorine at taps (mg/L)")
    tidy(axes)
    if counted := result.summary["counted_from_hour"]:
        axes.axvline(counted, color=INK, linewidth=0.8, linestyle=":")
        above = {"xytext": (3, -2), "textcoords": "offset points", "va": "top", "fontsize": 7.5}
        axes.annotate("counted from here", (counted, band.upper_mg_per_l), **above)


def _edges_h(result: Record) -> np.ndarray:
    return np.r_[result.doses.index / 3600, result.summary["hours"]]


def _dose_strip(axes: Any, result: Record, name: str, unit: str) -> None:
    doses = result.doses[name].to_numpy()
    axes.stairs(doses, _edges_h(result), fill=True, color=DOSED, alpha=0.75)
    label_strip(axes, name, unit, doses[result.doses.index >= 3600 * first_hour(result)].max())


def label_strip(axes: Any, name: str, unit: str, highest: float) -> None:
    axes.set_ylim(0, 1.1 * highest if highest > 1e-3 else 1)
    axes.set_ylabel(f"{plain(name)}\n{unit}", rotation=0, ha="right", va="center", fontsize=8.5, labelpad=10)
    axes.tick_params(axis="y", labelsize=8)
    tidy(axes)


def _dose_heatmap(axes: Any, result: Record) -> None:
    grams_per_h = result.mass_mg.to_numpy().T / 1000 / np.diff(_edges_h(result))
    mesh = axes.pcolormesh(_edges_h(result), np.arange(len(grams_per_h) + 1) - 0.5, grams_per_h, cmap="Blues")
    shown = np.arange(0, len(grams_per_h), -(-len(grams_per_h) // 20))
    axes.set_yticks(shown, [plain(name) for name in result.doses.columns[shown]], fontsize=7)
    axes.figure.colorbar(mesh, ax=axes, label="Dose (g/h)")
