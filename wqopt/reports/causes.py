"""Why the residual is low, in an operator's words. A diagnosis and a run's report share them."""

from typing import NamedTuple

from wqopt.results.summary import Causes
from wqopt.tables.account import listed

LOSSES = {"bulk": "to bulk decay in pipes", "walls": "to pipe walls", "tanks": "in tanks"}
STARTING_WATER = 0.05
"""If more of the low water than this was there at the start, its age is said to be understated."""
_WORTH_NAMING, _MUCH = 0.01, 0.1
_MOST_ROWS = 8


class Shares(NamedTuple):
    heading: str
    rows: list[tuple[str, float]]


def sentences(causes: Causes) -> list[str]:
    """Empty if no water is low."""
    if (age_h := causes["low_age_h"]) is None:
        return []
    elsewhere = "" if causes["other_age_h"] is None else f", against {causes['other_age_h']:.0f} h for the rest"
    at_start = 1 - sum(causes["sources"].values())
    at_least = "at least " if at_start > STARTING_WATER else ""
    lines = [f"The water below the limit is {at_least}{age_h:.0f} h old on average{elsewhere}."]
    if tanks := _named(causes["tanks"])[:3]:
        lines.append(f"It was last stored in tank {listed([f'{name} ({share:.0%})' for name, share in tanks])}.")
    if sources := _named(causes["sources"])[:3]:
        entered = listed([f"{name} ({share:.0%})" for name, share in sources])
        rest = f", or was already there at the start ({at_start:.0%})" if at_least else ""
        lines.append(f"It entered the network at {entered}{rest}.")
    else:
        lines.append("It was in the network at the start, so the starting values decide its residual.")
    if causes["started_low"] >= _MUCH:
        lines.append(
            f"Of it, {causes['started_low']:.0%} would be low even with no decay: it starts with too little chlorine."
        )
    if losses := _named(causes["losses"]):
        each = [f"{share:.0%} {LOSSES[name]}" for name, share in losses]
        parts = listed(each) if len(losses) > 1 else f"all {LOSSES[losses[0][0]]}"
        lines.append(f"On its way, it loses {sum(share for _, share in losses):.0%} of its supply's chlorine: {parts}.")
    return lines


def tables(causes: Causes) -> list[Shares]:
    losses = {f"Lost {LOSSES[name]}": share for name, share in causes["losses"].items()}
    return [
        Shares("Its last tank", _with_the_rest(causes["tanks"], "No tank")),
        Shares("Its source", _with_the_rest(causes["sources"], "In the network at the start")),
        Shares("Its supply's chlorine", _with_the_rest(losses, "Left")),
    ]


def _named(shares: dict[str, float]) -> list[tuple[str, float]]:
    return [(name, share) for name, share in shares.items() if share >= _WORTH_NAMING]


def _with_the_rest(shares: dict[str, float], rest: str) -> list[tuple[str, float]]:
    rows, total = _named(shares)[:_MOST_ROWS], sum(shares.values())
    return [*rows, *_named({"Others": total - sum(share for _, share in rows), rest: 1 - total})]
