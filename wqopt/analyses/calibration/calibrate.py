"""`wqopt calibrate`: from a study and its samples to a calibrated network."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from wqopt.analyses.calibration import diagnosis, selection
from wqopt.analyses.calibration.bottle import BottleFit, fit_bottle
from wqopt.analyses.calibration.diagnosis import rmse
from wqopt.analyses.calibration.fit import Data, Fit, fitted
from wqopt.analyses.calibration.forward import Forward
from wqopt.analyses.calibration.outcome import Calibrated
from wqopt.analyses.calibration.samples import read_samples
from wqopt.analyses.calibration.structures import known_bulk_per_day, supplies, without_wall
from wqopt.arrays import Floats, Ints
from wqopt.errors import InputError
from wqopt.network.forecast import Forecast
from wqopt.network.hydraulics import HydraulicRun
from wqopt.network.loading import model_network
from wqopt.network.model import Network
from wqopt.network.quality import node_series
from wqopt.network.reader import read_network
from wqopt.network.recalibrated import with_coefficients
from wqopt.network.water import Water, water_of
from wqopt.plant.plant import Plant
from wqopt.results.record import FORMAT
from wqopt.study.chemistry import TWO_REACTANT
from wqopt.study.study import Study, as_study
from wqopt.study.water import Chlorine
from wqopt.support.atomic import Destination
from wqopt.support.durations import DAY_S, HOUR_S
from wqopt.support.progress import Progress

_FITS = 14
"""About as many as there are, for the progress bar."""
_FEWEST = 3


Table: TypeAlias = str | Path | pd.DataFrame


def calibrate(
    study: Study | str | Path,
    samples: Table | None = None,
    *,
    bottle: Table | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Calibrated | BottleFit:
    """Fit the network's decay to `samples` of node, time and chlorine, or two reactants to a `bottle` test.

    Each is a file or a table. With both, the bottle gives the reactants, and the samples then give the walls.
    """
    study, steps = as_study(study), count(1)
    destination = None if out is None else Destination(out, overwrite)
    outcome: Calibrated | BottleFit | None = None if bottle is None else fit_bottle(study, bottle)
    if samples is not None:

        def step() -> None:
            if progress:
                progress(min(next(steps) / _FITS, 0.99))

        water, outcome = outcome, _Calibration(outcome.study if outcome else study, samples, step).outcome()
        if water:
            outcome.summary["bottle"] = water.summary
            outcome.summary["assumptions"] += [water.summary["verdict"], *water.summary["assumptions"]]
            outcome.summary["warnings"] += [f"Bottle test: {line}" for line in water.summary["warnings"]]
    if outcome is None:
        raise InputError("There is nothing to fit. Give --samples from the network, a --bottle test, or both.")
    if destination:
        outcome.keep(destination)
    return outcome


class _Calibration:
    def __init__(self, study: Study, source: str | Path | pd.DataFrame, step: Callable[[], None]) -> None:
        self._study, self._step = study, step
        self._network = network = model_network(study)
        self._settings = study.calibration
        self._water: Water | None = None
        if study.chemistry.model == TWO_REACTANT:
            self._keep_the_reactants()
        table, notes = read_samples(source, study, network)
        self._notes, self._warnings = [*network.notes, *notes], list[str]()
        if self._water:
            self._notes += ["The reactants of [chemistry] were kept, so no bulk decay was fitted.", *self._water.notes]
        self._table = table = self._within_the_run(table)
        self._end_s = max(float(table["time_s"].max()), 60.0)
        forecast = Forecast(HydraulicRun(network))
        hydraulics = forecast.window(0, self._end_s + HOUR_S)
        if hydraulics.end_s < self._end_s:
            raise InputError(f"{network.name}: {forecast.run.stopped}, before the last sample. Use a shorter duration.")
        self._warnings += forecast.run.warnings(self._end_s)
        self._names, site = np.unique(table["node"].to_numpy(str), return_inverse=True)
        self._sites = network.nodes(self._names.tolist(), "samples")
        self._data = Data(site, table["mg_per_l"].to_numpy(float), table["is_below"].to_numpy(bool))
        self._forward = Forward(network, hydraulics, self._sites[site], table["time_s"].to_numpy(float), self._water)

    def _keep_the_reactants(self) -> None:
        """The file's bulk decay is then only their stand-in, and is held."""
        if known_bulk_per_day(self._settings) is not None:
            raise InputError(f'A first-order bulk rate is of no use to the "{TWO_REACTANT}" model. Leave it out.')
        self._water = water_of(self._study.chemistry, self._network)
        self._settings = self._settings.model_copy(update={"bulk_per_day": self._network.file.chlorine.bulk_per_day})

    def _within_the_run(self, table: pd.DataFrame) -> pd.DataFrame:
        study, time_s = self._study, table["time_s"]
        end_s = study.duration or self._network.duration_s or max(time_s.max(), DAY_S)
        if study.calibration.by_time_of_day:
            if end_s < 2 * DAY_S:
                raise InputError("calibration.by_time_of_day needs a duration of several days, for the start to fade.")
            table = table.assign(time_s=(time_s := end_s - (end_s - time_s) % DAY_S))
        is_within = time_s.between(0, end_s)
        self._outside = int((~is_within).sum())
        remedy = "Give a longer duration, or set calibration.starts_at or .by_time_of_day."
        outside = f"{self._outside:,} of the {len(table):,} samples are outside the run's {end_s / HOUR_S:g} h"
        if is_within.sum() < _FEWEST:
            raise InputError(f"{outside}. {remedy}" if self._outside else f"A fit needs at least {_FEWEST} samples.")
        if self._outside:
            self._warnings.append(f"{outside}, and were left out. {remedy}")
        return table[is_within].sort_values(["node", "time_s"], ignore_index=True)

    def _by_epanet(self, network: Network) -> tuple[Floats, pd.DataFrame]:
        """At the samples, and at the sites over time."""
        time_s, levels = (self._by_msx if self._water else node_series)(network, self._sites, self._end_s)
        at_samples = np.zeros(len(self._table))
        for site in range(len(self._sites)):
            is_here = self._data.site == site
            at_samples[is_here] = np.interp(self._table["time_s"][is_here], time_s, levels[:, site])
        return at_samples, pd.DataFrame(levels, pd.Index(time_s, name="time_s"), self._names)

    def _by_msx(self, network: Network, nodes: Ints, end_s: float) -> tuple[Floats, Floats]:
        file, study = network.file, self._study
        plant = Plant(Study(network=file, chlorine=file.chlorine, operation=file.operation, chemistry=study.chemistry))
        levels, last_s = [plant.node_mg_per_l[None, nodes]], 60 * math.ceil(end_s / 60)
        while plant.time_s < last_s:
            levels.append(plant.advance({}, min(plant.time_s + HOUR_S, last_s)).nodes[:, nodes])
        return np.arange(0.0, last_s + 1, 60), np.concatenate(levels)

    def _written(self, fit: Fit) -> Network:
        """As EPANET reads it from its new file."""
        return read_network(
            replace(self._network.file, text=with_coefficients(fit.network), chlorine=Chlorine(), from_wntr=False)
        )

    def _polished(self, fit: Fit) -> Fit:
        """Fitted again, with wqopt's model corrected by what EPANET gives at this fit."""
        self._step()
        correction = self._by_epanet(self._written(fit))[0] - fit.modelled
        used = np.ones(len(correction), bool)
        return fitted(
            fit.structure, lambda network: self._forward(network) + correction, self._data, used, fit.values, fit
        )

    def outcome(self) -> Calibrated:
        data, forward = self._data, self._forward
        plain = without_wall(self._network, self._settings, float(data.mg_per_l.mean()))
        found = selection.candidates(plain, self._network, forward, data, self._step)
        fit = self._polished(selection.chosen(found, np.ones(len(data.site), bool)))
        held_out = selection.cross_validated(found, forward, data, self._step)
        calibrated = self._written(fit)
        (before, _), (after, series) = self._by_epanet(self._network), self._by_epanet(calibrated)
        samples = self._table.assign(
            before_mg_per_l=before,
            modelled_mg_per_l=after,
            error_mg_per_l=data.errors(after),
            undecayed_mg_per_l=forward(fit.network, 0.0),
            is_outlier=fit.noise.trust < 0.5,
        )
        parameters, sites = diagnosis.parameters(fit), diagnosis.by_site(samples, series)
        spread = diagnosis.decay_spread(fit, (forward(fit.network, 1.05) - forward(fit.network)) / np.log(1.05))
        summary = self._summary(fit, samples, parameters, held_out)
        summary["decay_error"], summary["verdict"] = spread, _verdict(summary)
        summary["hydraulic_sites"] = sites["hydraulics"][sites["hydraulics"] != ""].to_dict()
        summary["is_wall_settled"] = selection.is_wall_settled(found, fit.noise.weights)
        summary["assumptions"], summary["warnings"] = self._notes, [*self._warnings, *self._doubts(summary)]
        return Calibrated(
            study=self._calibrated_study(calibrated, spread),
            summary=summary,
            parameters=parameters,
            samples=samples,
            sites=sites,
            structures=self._structures(found, fit),
            series=series,
            network=calibrated,
        )

    def _calibrated_study(self, network: Network, spread: float) -> Study:
        study = self._study
        changes = {
            "network": network.file,
            "title": study.title or network.name,
            "chlorine": {},
            "robust.decay_error": spread,
        }
        if self._network.is_start_assumed and not study.duration and study.settle is None:
            changes["settle"] = True  # the start is now in the file, and no less assumed
        return study.updated(changes)

    def _structures(self, found: list[selection.Candidate], fit: Fit) -> pd.DataFrame:
        surprises = np.array([selection.surprise(each.fit, fit.noise.weights) for each in found])
        table = {
            "parameters": [len(each.fit.values) for each in found],
            "rmse_mg_per_l": [rmse(each.fit.errors) for each in found],
            "support": np.exp((surprises.min() - surprises) / 2),
        }
        return pd.DataFrame(table, pd.Index([each.fit.structure.name for each in found], name="structure"))

    def _summary(
        self, fit: Fit, samples: pd.DataFrame, parameters: pd.DataFrame, held_out: tuple[Floats, Floats] | None
    ) -> dict[str, Any]:
        values, order = (
            parameters["value"],
            int(fit.structure.base.kinetics.wall_order) if "wall" in parameters.index else None,
        )
        ours, mean = (rmse(errors) for errors in held_out) if held_out else (None, None)
        return {
            "format": FORMAT,
            "kind": "calibration",
            "title": self._study.title or self._network.name,
            "samples": len(samples),
            "sites": len(self._sites),
            "samples_outside": self._outside,
            "samples_below_detection": int(samples["is_below"].sum()),
            "outliers": int(samples["is_outlier"].sum()),
            "rmse_before_mg_per_l": rmse(self._data.errors(samples["before_mg_per_l"].to_numpy())),
            "rmse_mg_per_l": rmse(samples["error_mg_per_l"].to_numpy()),
            "rmse_without_outliers_mg_per_l": rmse(samples["error_mg_per_l"][~samples["is_outlier"]].to_numpy()),
            "held_out_rmse_mg_per_l": ours,
            "plain_mean_rmse_mg_per_l": mean,
            "beats_the_mean": None if ours is None or mean is None else ours < mean,
            "structure": fit.structure.name,
            "bulk_per_day": values.get("bulk", known_bulk_per_day(self._study.calibration)),
            "wall_order": order,
            "wall_m_per_day": values["wall"] if order == 1 else None if order == 0 else 0.0,
            "wall_mg_per_m2_per_day": values["wall"] if order == 0 else None,
            "parameters": parameters.to_dict("index"),
            "inseparable": diagnosis.inseparable(fit),
        }

    def _exceed_the_supply(self) -> bool:
        network, measured = self._network, self._data.mg_per_l[~self._data.is_below]
        if network.sources or not measured.size:  # sources can add to any level
            return False
        return bool(np.quantile(measured, 0.9) > 1.05 * network.initial_mg_per_l.max())

    def _doubts(self, summary: dict[str, Any]) -> Iterator[str]:
        study, network = self._study, self._network
        if summary["beats_the_mean"] is False:
            yield "At sites that it has not seen, the model does no better than the samples' plain mean."
        if summary["sites"] < 2:
            yield "With one site, nothing can be held out, so the fit is not checked."
        if summary["wall_order"] is not None and not summary["is_wall_settled"]:
            yield "The samples do not establish wall decay: it predicts them only a little better than none."
        for first, second in summary["inseparable"]:
            remedy = " A bottle test would settle the bulk rate." if {first, second} == {"bulk", "wall"} else ""
            yield f"The samples cannot separate {first} from {second}: one can make up for the other.{remedy}"
        for name in (
            name for name, each in summary["parameters"].items() if not each["is_informed"] and " in " not in name
        ):
            yield f"The samples say little about {name}, so its value is mostly the first guess."
        if summary["outliers"]:
            yield (
                f"{summary['outliers']:,} of the samples are far from the rest, and had little or no weight. "
                f"Without them the error is {summary['rmse_without_outliers_mg_per_l']:.3f} mg/L."
            )
        for name, sign in summary["hydraulic_sites"].items():
            yield f"Site {name} points to the hydraulics: {sign}."
        if not supplies(network):
            yield "No supply has any chlorine, so the fit rests on the starting values. Set chlorine.supply_mg_per_l."
        is_assumed = any("Assumed: supply" in note for note in network.notes)
        if is_assumed and not study.calibration.fit_supply:
            yield "The supply's strength was assumed, and decides the fit. Set it in [chlorine], or use --fit-supply."
        elif not study.calibration.fit_supply and self._exceed_the_supply():
            yield "Many samples have more chlorine than any supply in the file. Check the supply, or use --fit-supply."
        if network.is_start_assumed and not study.calibration.fit_start and self._table["time_s"].min() < 2 * DAY_S:
            yield "The starting values were assumed, and early samples depend on them. Give them, or use --fit-start."
        if study.boosters:
            self._notes.append("The study's boosters were taken to be off. If they were dosing, make them sources.")


def _verdict(summary: dict[str, Any]) -> str:
    text = f"The error falls from {summary['rmse_before_mg_per_l']:.3f} to {summary['rmse_mg_per_l']:.3f} mg/L."
    if summary["rmse_mg_per_l"] >= summary["rmse_before_mg_per_l"]:
        text = f"The error was {summary['rmse_before_mg_per_l']:.3f} mg/L, and is {summary['rmse_mg_per_l']:.3f}."
    if summary["held_out_rmse_mg_per_l"] is None:
        return text
    return (
        f"{text} At sites left out of the fit it is {summary['held_out_rmse_mg_per_l']:.3f}, which "
        f"{'beats' if summary['beats_the_mean'] else 'does not beat'} the {summary['plain_mean_rmse_mg_per_l']:.3f} "
        "of the samples' plain mean."
    )
