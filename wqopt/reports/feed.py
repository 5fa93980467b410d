"""The doses as an operator needs them: by clock time, and as feed rates for sizing pumps."""

import numpy as np
import pandas as pd

from wqopt.reports.figures import DOSED, Plot
from wqopt.reports.plots import MOST_STRIPS, first_hour, label_strip
from wqopt.results.record import Record
from wqopt.support.durations import HOUR_S
from wqopt.transport.boosters import SETPOINT_UNIT


def _while_on(result: Record) -> pd.DataFrame:
    """The settings, with NaN for a setpoint of 0. That means off, and a mean with it would be a level never held."""
    is_setpoint = np.array(result.summary["units"]) == SETPOINT_UNIT
    return result.doses.mask((result.doses == 0) & is_setpoint)


def pumps(result: Record) -> pd.DataFrame:
    """By booster, from the end of any warm-up. A peak is the mean over one interval."""
    summary, is_shown = result.summary, result.doses.index >= HOUR_S * first_hour(result)
    hours = np.diff(np.r_[result.doses.index / HOUR_S, summary["hours"]])[is_shown]
    doses, kg = _while_on(result)[is_shown], result.mass_mg[is_shown] / 1e6
    table = pd.DataFrame(
        {
            "unit": ["mg/L, setpoint" if unit == SETPOINT_UNIT else unit for unit in summary["units"]],
            "mean": doses.mul(hours, axis=0).sum() / doses.notna().mul(hours, axis=0).sum(),
            "highest": doses.max(),
            "kg_per_day": 24 * kg.sum() / hours.sum(),
            "peak_kg_per_h": kg.div(hours, axis=0).max(),
        }
    ).fillna(0)
    litres_per_kg = 1000 / result.study.chemical.strength_g_per_l
    return table.assign(
        l_per_day=litres_per_kg * table["kg_per_day"], peak_l_per_h=litres_per_kg * table["peak_kg_per_h"]
    )


def by_clock(result: Record) -> pd.DataFrame:
    """Each booster's mean, min and max setting in each hour of the day, over the counted time."""
    summary = result.summary
    minutes_s = np.arange(HOUR_S * summary["counted_from_hour"], HOUR_S * summary["hours"], 60)
    settings = _while_on(result).iloc[np.searchsorted(result.doses.index, minutes_s, side="right") - 1]
    hour = (minutes_s / HOUR_S + summary.get("start_clock_hour", 0)) % 24 // 1
    return settings.groupby(hour.astype(int)).agg(["mean", "min", "max"]).fillna(0)


def clock_plot(result: Record, clock: pd.DataFrame) -> Plot:
    """Of the boosters that use the most."""
    units = dict(zip(result.summary["boosters"], result.summary["units"], strict=True))
    largest = set(result.mass_mg.sum().nlargest(MOST_STRIPS).index)
    names = [name for name in units if name in largest]
    figure, edges = Plot(height=0.7 + 0.8 * len(names)), np.arange(25)
    for axes, name in zip(figure.subplots(len(names), sharex=True, squeeze=False)[:, 0], names, strict=True):
        hourly = clock[name].reindex(range(24))
        axes.stairs(hourly["max"], edges, baseline=hourly["min"], fill=True, color=DOSED, alpha=0.2)
        axes.stairs(hourly["mean"], edges, baseline=None, color=DOSED, linewidth=1.8)
        label_strip(axes, name, units[name], hourly["max"].max())
    axes.set_xticks(edges[::3], [f"{hour:02d}:00" for hour in edges[::3]])
    axes.set(xlim=(0, 24), xlabel="Clock time")
    return figure
