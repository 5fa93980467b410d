"""What one more booster, or a higher limit, would gain over a run's own equipment."""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from wqopt.analyses.reweighting import highest_price
from wqopt.analyses.siting.problem import Problem, Survey
from wqopt.analyses.siting.screening import savings
from wqopt.arrays import Floats
from wqopt.control.assembly import Assembly
from wqopt.network.loading import model_file, network_of
from wqopt.network.model import TANK, Hydraulics, Network
from wqopt.results.record import Record
from wqopt.results.summary import NextStep
from wqopt.study.study import Study
from wqopt.support.durations import DAY_S

_CANDIDATES, _FINALISTS = 180, 5
_KEPT_PER_LINK = 0.999
"""Of the need that is passed upstream. It also ends the sum where water goes round in a circle."""
_THRIFTS = (0.0, 0.3, 0.6)
"""Powers of a node's flow by which its need is divided: a large flow serves many, and a small one is cheap to dose."""
_OFTEN = 0.2
_ALIKE = 0.02
_POINTS, _SAVING = 0.1, 0.9
"""A step is worth naming if it gains this much, or keeps the share on this part of the chlorine."""
_POINTS_PER_DOUBLING = 1.0
"""What a step must gain for each doubling of the chlorine, unless it brings a missed target nearer."""


class _Outcome(NamedTuple):
    objective: float
    in_band_percent: float
    kg_per_day: float

    def chlorine_factor(self, before: "_Outcome") -> float | None:
        return self.kg_per_day / before.kg_per_day if before.kg_per_day > 1e-9 else None


class _Option(NamedTuple):
    outcome: _Outcome
    kind: Literal["booster", "max_dose"]
    nodes: list[str]


def next_steps(result: Record) -> list[NextStep]:
    """The best first. Only boosters at the nodes that most of the short water passes are tried."""
    parts = Assembly(result.study.updated({"network": network_of(model_file(result.study), result.plant)}))
    survey, own = Survey(parts), list(parts.boosters.ids)
    short_m3 = result.nodes["below_m3"].reindex(list(parts.network.node_ids)).fillna(0).to_numpy()
    candidates = _candidates(parts, survey.hydraulics, short_m3)
    screening = _as_run(survey.problem([*own, *candidates], DAY_S, False, lambda _: None), result, parts)
    candidates = _finalists(screening, len(own))
    problem = _as_run(
        survey.problem([*own, *candidates], parts.study.siting.block, True, lambda _: None), result, parts
    )
    now = list(range(len(own)))
    present = _judged(problem, now, parts.study)

    boosters = [
        _Option(_judged(problem, [*now, len(own) + i], parts.study), "booster", [name])
        for i, name in enumerate(candidates)
    ]
    options = sorted(each for each in boosters if _is_worthwhile(each.outcome, present, result))[:1]
    if limited := _at_their_limit(result, parts):
        factor = np.repeat(np.where(np.isin(problem.ids, limited), 2.0, 1.0), problem.blocks)
        doubled = _judged(replace(problem, u_max=factor * problem.u_max), now, parts.study)
        options += [_Option(doubled, "max_dose", limited)] if _is_worthwhile(doubled, present, result) else []
    return [
        {
            "kind": kind,
            "nodes": nodes,
            "gained_points": _gained_points(outcome, present, result),
            "chlorine_factor": outcome.chlorine_factor(present),
        }
        for outcome, kind, nodes in sorted(options)
    ]


def _gained_points(outcome: _Outcome, present: _Outcome, result: Record) -> float:
    """The siting model credits a dose for a day only, so it may miss water that the run did keep in band."""
    kept = max(result.summary.get("settled_in_band_percent") or 0, result.summary["in_band_percent"] or 0)
    return min(outcome.in_band_percent - present.in_band_percent, 100 - kept)


def _is_worthwhile(outcome: _Outcome, present: _Outcome, result: Record) -> bool:
    """The objective prices low water so highly that it would buy a trifle with any amount of chlorine."""
    points, times = _gained_points(outcome, present, result), outcome.chlorine_factor(present)
    if times is None or (times > 1 and result.summary.get("target_met") is False):
        return points >= _POINTS
    if times <= _SAVING:
        return points > -_POINTS / 2
    return points >= max(_POINTS, _POINTS_PER_DOUBLING * np.log2(times))


def _as_run(problem: Problem, result: Record, parts: Assembly) -> Problem:
    """The siting model has no guard and no max_change. If those mattered, boosters give no more than they did."""
    is_often_cut = result.summary["capped_decisions"] > _OFTEN * result.summary["decisions"]
    if not (is_often_cut or np.isfinite(parts.boosters.max_change).any()):
        return problem
    u_max, given = problem.u_max.copy(), result.doses.quantile(0.9).to_numpy() / parts.boosters.per_dose
    given = np.where(parts.boosters.is_setpoint, parts.boosters.max_dose, given)  # their settings are not doses
    u_max[: len(given) * problem.blocks] = np.repeat(given, problem.blocks)
    return replace(problem, u_max=u_max)


def _finalists(problem: Problem, own: int) -> list[str]:
    """By what one constant dose at each would save: beside the `own` first boosters, and in place of them."""
    doses = problem.best_doses(range(own)).u
    ranks = (own + np.argsort(-savings(problem, u)[own:], kind="stable")[:_FINALISTS] for u in (doses, 0 * doses))
    return list(dict.fromkeys(problem.ids[i] for rank in ranks for i in rank))


def _judged(problem: Problem, chosen: list[int], study: Study) -> _Outcome:
    if target := study.objective.target_in_band_percent:
        objective, u = problem.best_for(chosen, target, highest_price(study.objective, study.band))
    else:
        objective, u = problem.best_doses(chosen)
    return _Outcome(objective, problem.in_band_percent(u), float(problem.kg_per_day @ u))


def _at_their_limit(result: Record, parts: Assembly) -> list[str]:
    boosters = parts.boosters
    is_at_limit = result.doses.max().to_numpy() >= 0.99 * boosters.max_dose * boosters.per_dose
    is_at_limit &= ~boosters.is_setpoint
    return [name for name, is_so in zip(boosters.ids, is_at_limit, strict=True) if is_so]


def _candidates(parts: Assembly, hydraulics: Hydraulics, short_m3: Floats) -> list[str]:
    network, allowed = parts.network, parts.study.siting.candidates
    is_allowed = np.isin(network.node_ids, network.node_ids if allowed is None else allowed)
    is_allowed[parts.boosters.nodes] = False
    passing = _mean_flows(network, hydraulics)
    inflow = passing.sum(axis=0) + np.maximum(-hydraulics.demand, 0).mean(axis=0)
    from_upstream = passing @ sparse.diags_array(_KEPT_PER_LINK / np.maximum(inflow, 1e-12))
    need = spsolve((sparse.eye_array(len(inflow)) - from_upstream).tocsc(), short_m3)  # short water, by what it passed

    # Mean flows blur what a tank gives and takes, so tanks and the junctions beside them are tried in any case.
    is_at_a_tank = (network.node_kind == TANK) | (passing[network.tanks].sum(axis=0) > 0)
    at_tanks = np.flatnonzero(is_allowed & (need > 0) & is_at_a_tank)
    chosen: list[int] = at_tanks[np.argsort(-need[at_tanks])][: _CANDIDATES // 3].tolist()
    is_allowed[chosen] = False
    # Nodes along one main have the same need, so a pick rules out those connected to it with nearly the same.
    for thrift in np.resize(_THRIFTS, _CANDIDATES - len(chosen)):
        merit = np.where(is_allowed, need, 0.0) / np.maximum(inflow, 1e-6) ** thrift
        if merit[best := int(merit.argmax())] <= 0:
            break
        chosen.append(best)
        alike = np.flatnonzero(abs(need / need[best] - 1) < _ALIKE)
        zone = connected_components(passing[alike][:, alike], directed=False)[1]
        is_allowed[alike[zone == zone[np.searchsorted(alike, best)]]] = False
    return [network.node_ids[node] for node in chosen]


def _mean_flows(network: Network, hydraulics: Hydraulics) -> sparse.csr_array:
    """m³/s from each node (row) to each other."""
    weights = np.diff(hydraulics.time_s)
    forward, backward = (np.average(np.maximum(sign * hydraulics.flow, 0), 0, weights) for sign in (1, -1))
    ends = np.r_[network.start, network.end], np.r_[network.end, network.start]
    return sparse.csr_array((np.r_[forward, backward], ends), shape=(len(network.node_ids),) * 2)
