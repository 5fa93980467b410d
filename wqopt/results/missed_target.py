"""Why a run fell short of its target."""

import pandas as pd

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
_MISCOUNTED_POINTS = 0.2


def explanation(percent: float, summary: Summary, nodes: pd.DataFrame) -> str:
    short = nodes[nodes["below_m3"] > 0]
    shares = (short.groupby("cause")["below_m3"].sum() / short["below_m3"].sum()).sort_values(ascending=False)
    causes = [f"{share:.0%} is {_OBSTACLES[str(cause)]}" for cause, share in shares.items() if share >= _WORTH_NAMING]
    worst = ", ".join(short.nlargest(_NAMED, "below_m3").index)
    kept = summary["in_band_percent"] or 0
    text = f"The target of {percent:g}% was missed by {percent - kept:.2g} points."
    if causes and summary["boosters"]:
        text += f" Of the water that fell short, {' and '.join(causes)}. The most is at {worst}."
    target = summary.get("target")
    if target and (target["estimated_percent"] or 0) >= max(percent, kept + _MISCOUNTED_POINTS):
        text += " By the controller's model it was met: sensors at those taps would show it the difference."
    return text
