"""`wqopt calibrate --bottle`: from a bottle test to a study's [chemistry]."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.optimize import nnls
from scipy.special import stdtrit

from wqopt.analyses.calibration import bottle_fit
from wqopt.analyses.calibration.bottle_fit import KEYS, Kinetics
from wqopt.analyses.calibration.bottle_sheet import read_bottle
from wqopt.analyses.calibration.diagnosis import rmse
from wqopt.analyses.calibration.outcome import Outcome
from wqopt.arrays import Floats, Mask
from wqopt.errors import InputError
from wqopt.network.loading import model_network
from wqopt.results import storage
from wqopt.results.record import FORMAT
from wqopt.study.chemistry import TWO_REACTANT
from wqopt.study.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

YIELD, SUPPLY = "thm_yield_ug_per_mg", "supply_thm_ug_per_l"
_OPEN = np.log(3) / 2
"""A parameter is left open if its 95% interval reaches a factor of 3."""
_POOR_MG_PER_L = 0.08
_NOTHING_MG_PER_L = 0.05
_SHORT_H = 48
_PUBLISHED_YIELDS = 6, 190
_FOLDS = 6


class BottleFit(Outcome):
    """Its study has the fitted [chemistry], and its parameters their 95% intervals."""

    def shown(self) -> pd.DataFrame:
        from wqopt.reports.bottle import shown

        return shown(self.parameters)

    def plot(self) -> "Figure":
        """The readings, and the fit through them."""
        from wqopt.reports.bottle import courses

        return courses(self.samples, self.series)

    def _write_study(self, folder: Path) -> None:
        storage.write_study(self.study, folder)

    def _page(self) -> str:
        from wqopt.reports.bottle import page

        return page(self.summary, self.parameters, self.samples, self.series)


def fit_bottle(study: Study, source: str | Path | pd.DataFrame) -> BottleFit:
    name, (table, account, caveats) = model_network(study).name, read_bottle(source, study.live.day_first)
    is_read = table["mg_per_l"].notna().to_numpy()
    fit = bottle_fit.fitted(table, is_read)
    left, consumed = bottle_fit.modelled(table, fit.values, fit.starts)
    if consumed.max() < _NOTHING_MG_PER_L:
        raise InputError("The chlorine hardly falls in this bottle test, so it says nothing of the reactants.")

    widths = np.exp(1.96 * fit.spreads)
    intervals = {"value": fit.values, "low": fit.values / widths, "high": fit.values * widths}
    parameters = pd.concat([pd.DataFrame(intervals, list(KEYS)), *_thm_parameters(table, consumed)])
    samples = table.assign(modelled_mg_per_l=left, modelled_thm_ug_per_l=_thm(parameters, consumed))
    summary = {
        "format": FORMAT,
        "kind": "bottle test",
        "title": study.title or name,
        "samples": int(is_read.sum()),
        "read": [account.summary()],
        "structure": "a fast and a slow reactant" + (", and a yield of THM" if YIELD in parameters.index else ""),
        "first_order_rmse_mg_per_l": rmse(bottle_fit.first_order_errors(table, is_read)),
        "rmse_mg_per_l": rmse((left - table["mg_per_l"].to_numpy())[is_read]),
        "held_out_rmse_mg_per_l": rmse(_held_out(table, is_read, fit)),
        **parameters["value"].to_dict(),
        "parameters": parameters.astype(object).where(parameters.notna(), None).to_dict("index"),
    }
    summary["verdict"] = (
        f"Two reactants fit the bottle test within {summary['rmse_mg_per_l']:.3f} mg/L, and readings left out of the "
        f"fit within {summary['held_out_rmse_mg_per_l']:.3f}. First-order decay fits it within "
        f"{summary['first_order_rmse_mg_per_l']:.3f}."
    )
    summary["assumptions"], summary["warnings"] = (
        [str(account), *_notes(study, parameters)],
        [*caveats, *_doubts(table, fit, summary)],
    )
    changes = {f"chemistry.{key}": float(f"{value:.4g}") for key, value in parameters["value"].items()}
    fitted_study = study.updated({"chemistry.model": TWO_REACTANT, "chlorine.bulk_per_day": None, **changes})
    series = _series(table, fit, parameters)
    return BottleFit(study=fitted_study, summary=summary, parameters=parameters, samples=samples, series=series)


def _thm_parameters(table: pd.DataFrame, consumed: Floats) -> list[pd.DataFrame]:
    """THM is a straight line against the chlorine consumed."""
    is_read = table["thm_ug_per_l"].notna().to_numpy()
    if not is_read.any():
        return []
    if np.ptp(consumed[is_read]) < _NOTHING_MG_PER_L:
        raise InputError(
            "A yield needs THM at the start of the bottle test, and again once chlorine has been consumed."
        )
    line = np.c_[consumed[is_read], np.ones(is_read.sum())]
    values, misfit = nnls(line, table["thm_ug_per_l"].to_numpy()[is_read])
    freedom = len(line) - 2
    errors = np.sqrt(np.linalg.inv(line.T @ line).diagonal() * misfit**2 / max(freedom, 1))
    widths = errors * stdtrit(freedom, 0.975)
    return [pd.DataFrame({"value": values, "low": (values - widths).clip(0), "high": values + widths}, [YIELD, SUPPLY])]


def _thm(parameters: pd.DataFrame, consumed: Floats) -> Floats:
    return parameters["value"].get(SUPPLY, np.nan) + parameters["value"].get(YIELD, np.nan) * consumed


def _held_out(table: pd.DataFrame, is_read: Mask, fit: Kinetics) -> Floats:
    """The errors at readings after the start, each predicted without its fold."""
    later, errors = np.flatnonzero(is_read & (table["hours"] > 0)), []
    for fold in (later[first::_FOLDS] for first in range(min(_FOLDS, len(later)))):
        others = bottle_fit.fitted(table, is_read & ~table.index.isin(fold), fit)
        errors.append(
            (bottle_fit.modelled(table, others.values, others.starts)[0] - table["mg_per_l"].to_numpy())[fold]
        )
    return np.concatenate(errors)


def _series(table: pd.DataFrame, fit: Kinetics, parameters: pd.DataFrame) -> pd.DataFrame:
    parts = []
    for bottle, start in zip(bottle_fit.bottles_of(table), fit.starts, strict=True):
        hours = np.unique(
            np.r_[np.linspace(0, 1, 200) ** 2 * bottle["hours"].max(), bottle["hours"], bottle["hours"] + 1e-6]
        )
        left, consumed = bottle_fit.course(bottle, fit.values, start, hours)
        columns = {"hours": hours, "mg_per_l": left, "thm_ug_per_l": _thm(parameters, consumed)}
        parts.append(pd.DataFrame({"bottle": bottle["bottle"].iloc[0], **columns}))
    return pd.concat(parts, ignore_index=True)


def _notes(study: Study, parameters: pd.DataFrame) -> Iterator[str]:
    chlorine = study.chlorine
    kept_at = "the network's temperature" if chlorine.temperature_c is None else f"{chlorine.reference_c:g} °C"
    yield f"The bottles were taken to hold the supply's water as it enters the network, at {kept_at}."
    if study.chemistry.sources:
        yield "The waters under chemistry.sources were left as they are, and share these rate constants."
    if YIELD not in parameters.index:
        outcome = "the study's own yield was kept" if study.chemistry.has_thm else "there is no yield"
        yield f"No THM was measured, so {outcome}."


def _doubts(table: pd.DataFrame, fit: Kinetics, summary: dict[str, Any]) -> Iterator[str]:
    if summary["rmse_mg_per_l"] > _POOR_MG_PER_L:
        yield "The fit is poor. Look for a misread value, or for ammonia, which this model does not cover."
    fast, slow = ([KEYS[i] for i in pair if fit.spreads[i] > _OPEN] for pair in ((0, 2), (1, 3)))
    if fast:
        yield f"The readings leave {' and '.join(fast)} open. Take more of them in the first hours."
    if slow:
        yield f"The readings leave {' and '.join(slow)} open. Add a bottle with a much higher dose, or dose one again."
    if table["hours"].max() < _SHORT_H:
        yield f"The test lasts {table['hours'].max():g} h. For older water than that, the fit is a guess."
    if not _PUBLISHED_YIELDS[0] <= summary.get(YIELD, _PUBLISHED_YIELDS[0]) <= _PUBLISHED_YIELDS[1]:
        yield f"A yield of {summary[YIELD]:.3g} µg/mg is outside those published. Check that THM is in µg/L."
