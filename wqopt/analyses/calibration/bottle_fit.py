"""Two reactants fitted to closed bottles.

In a bottle, the exposure I = ∫ C dt says everything: F(1 - exp(-kF I)) + S(1 - exp(-kS I)) has been consumed. The four
parameters are fitted as logarithms, with wide priors that hold whichever of them the readings leave open.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.integrate import odeint
from scipy.optimize import least_squares

from wqopt.arrays import Floats, Mask
from wqopt.chemistry.two_reactant import USUAL_L_PER_MG_H

KEYS = ("fast_mg_per_l", "slow_mg_per_l", *USUAL_L_PER_MG_H)
PRIOR_SPREAD = 2.0
_PRIOR = np.log([0.3, 3.0, *USUAL_L_PER_MG_H.values()])
_LEAST_NOISE_MG_PER_L = 0.01
_FARTHEST = 3 * PRIOR_SPREAD


class Kinetics(NamedTuple):
    values: Floats
    """In the order of KEYS."""
    spreads: Floats
    """The standard deviations of their logarithms."""
    starts: Floats
    """Each bottle's chlorine before any is added."""


def course(bottle: pd.DataFrame, values: Floats, start_mg_per_l: float, hours: Floats) -> tuple[Floats, Floats]:
    """The chlorine that is left, and that consumed, at some times. What a row adds comes just after its time."""
    amounts, rates = values[:2], values[2:]

    def consumed(exposure: Floats) -> Floats:
        return -np.expm1(-np.multiply.outer(exposure, rates)) @ amounts

    def left(exposure: Floats, _: float, given: float) -> Floats:
        return given - consumed(exposure)

    additions = bottle[bottle["added_mg_per_l"] > 0]
    bounds = np.r_[0, additions["hours"], np.inf]
    totals = start_mg_per_l + np.r_[0, additions["added_mg_per_l"].cumsum()]
    stage = np.searchsorted(bounds[1:-1], hours, side="left")
    exposures, reached = np.zeros(len(hours)), 0.0
    for number, given in enumerate(totals):
        times = np.r_[bounds[number], hours[stage == number], min(bounds[number + 1], max(hours.max(), bounds[number]))]
        *exposures[stage == number], reached = odeint(left, reached, times, (given,), rtol=1e-10, atol=1e-12)[1:, 0]
    return totals[stage] - consumed(exposures), consumed(exposures)


def bottles_of(table: pd.DataFrame) -> list[pd.DataFrame]:
    return [bottle for _, bottle in table.groupby("bottle", sort=False)]


def modelled(table: pd.DataFrame, values: Floats, starts: Floats) -> Floats:
    """The chlorine that is left and that consumed, by row."""
    levels = np.zeros((2, len(table)))
    for bottle, start in zip(bottles_of(table), starts, strict=True):
        levels[:, bottle.index] = course(bottle, values, start, bottle["hours"].to_numpy())
    return levels


def first_readings(table: pd.DataFrame) -> Floats:
    return np.nan_to_num([bottle["mg_per_l"].iloc[0] for bottle in bottles_of(table)])


def fitted(table: pd.DataFrame, used: Mask, near: Kinetics | None = None) -> Kinetics:
    """To the rows that are `used`. A bottle's first reading is as noisy as any, so its start is fitted too."""
    measured, is_read = table["mg_per_l"].to_numpy(), first_readings(table) > 0

    def unpacked(unknowns: Floats) -> tuple[Floats, Floats]:
        starts = np.zeros(len(is_read))
        starts[is_read] = np.exp(unknowns[len(KEYS) :])
        return np.exp(unknowns[: len(KEYS)]), starts

    def residuals(unknowns: Floats, noise: float) -> Floats:
        errors = (modelled(table, *unpacked(unknowns))[0] - measured)[used]
        return np.r_[errors / noise, (unknowns[: len(KEYS)] - _PRIOR) / PRIOR_SPREAD]

    starts = np.log((near.starts if near else first_readings(table))[is_read])
    guesses = (
        [np.log(near.values)] if near else [_PRIOR + np.array([0, 0, *shift]) for shift in product((-1, 2), (-1, 1))]
    )
    centre, noise = np.r_[_PRIOR, starts], 2 * _LEAST_NOISE_MG_PER_L
    settings = {"bounds": (centre - _FARTHEST, centre + _FARTHEST), "diff_step": 1e-5, "ftol": 1e-6}
    tried = [least_squares(residuals, np.r_[guess, starts], args=(noise,), **settings) for guess in guesses]
    best = min(tried, key=lambda fit: fit.cost)

    freedom = max(used.sum() - len(centre), 1)
    noise = max(noise * float(np.sqrt(np.sum(best.fun[: used.sum()] ** 2) / freedom)), _LEAST_NOISE_MG_PER_L)
    best = least_squares(residuals, best.x, args=(noise,), **settings)
    values, starts = unpacked(best.x)
    spreads = np.sqrt(np.linalg.pinv(best.jac.T @ best.jac).diagonal()[: len(KEYS)])
    order = [0, 1, 2, 3] if values[2] >= values[3] else [1, 0, 3, 2]  # the two may have changed places
    return Kinetics(values[order], spreads[order], starts)


def first_order_errors(table: pd.DataFrame, used: Mask) -> Floats:
    """Of the best single rate, for comparison."""

    def errors(unknowns: Floats) -> Floats:
        rate, levels = unknowns[0], np.zeros(len(table))
        for bottle, start in zip(bottles_of(table), unknowns[1:], strict=True):
            hours = bottle["hours"].to_numpy()
            since = hours[:, None] - hours
            added = np.where(since > 0, np.exp(-rate * since.clip(0)), 0.0) @ bottle["added_mg_per_l"].to_numpy()
            levels[bottle.index] = start * np.exp(-rate * hours) + added
        return (levels - table["mg_per_l"].to_numpy())[used]

    return least_squares(errors, np.r_[0.02, first_readings(table)], bounds=(0, np.inf)).fun
