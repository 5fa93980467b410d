"""Why a run fell short of its target, or went well past it."""

import pandas as pd

from wqopt.arrays import Floats
from wqopt.results.summary import Summary

_OBSTACLES = {
    "unreached": "at taps that no booster reaches",
    "bypassed": "water that passed no booster",
    "decayed": "water whose dose decayed on the way",
    "limited": "held down by max_dose",
    "thm": "held down by the THM limit",
    "underdosed": "within the boosters' reach, but too dear or too quick for them",
}
_WORTH_NAMING = 0.05
_NAMED = 3
_MISCOUNTED_POINTS, _WELL_PAST_POINTS = 0.2, 2.0


def explanation(percent: float, summary: Summary, nodes: pd.DataFrame, above_m3: Floats) -> str:
    """`above_m3` is the water above the upper limit, by node."""
    short = nodes[nodes["below_m3"] > 0]
    shares = (short.groupby("cause")["below_m3"].sum() / short["below_m3"].sum()).sort_values(ascending=False)
    causes = [f"{share:.0%} is {_OBSTACLES[str(cause)]}" for cause, share in shares.items() if share >= _WORTH_NAMING]
    kept = summary["in_band_percent"] or 0
    text = f"The target of {percent:g}% was missed by {percent - kept:.2g} points."
    if above_m3.sum() > _WORTH_NAMING * (above_m3.sum() + short["below_m3"].sum()):
        share, worst = above_m3.sum() / nodes["delivered_m3"].sum(), _worst(pd.Series(above_m3, nodes.index))
        text += f" {share:.1%} of the water was above the upper limit, most of it at {worst}."
    if causes and summary["boosters"]:
        text += f" Of the water that fell short, {' and '.join(causes)}. The most is at {_worst(short['below_m3'])}."
    target = summary.get("target")
    if target and (target["estimated_percent"] or 0) >= max(percent, kept + _MISCOUNTED_POINTS):
        text += " By the controller's model it was met: sensors at those taps would show it the difference."
    return text


def _worst(volumes_m3: pd.Series) -> str:
    return ", ".join(volumes_m3[volumes_m3 > 0].nlargest(_NAMED).index)


def excess(percent: float, summary: Summary) -> list[str]:
    """A note, if the controller steered by a target that takes dosing, and kept far more in band."""
    points = (summary["in_band_percent"] or 0) - percent
    if not summary.get("target") or points < _WELL_PAST_POINTS or (summary["undosed_in_band_percent"] or 0) >= percent:
        return []
    return [
        f"The target was passed by {points:.2g} points, so less chlorine may do. The controller takes some days to "
        "find the least that it needs: try a longer run."
    ]
