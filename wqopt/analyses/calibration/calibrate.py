"""`wqopt calibrate`: from a study and its samples to a calibrated network."""

from collections.abc import Callable
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wqopt.analyses.calibration import diagnosis, findings, measured_supply, reference, selection, validation
from wqopt.analyses.calibration.bottle import BottleFit, fit_bottle
from wqopt.analyses.calibration.diagnosis import rmse
from wqopt.analyses.calibration.fit import Data, Fit, fitted
from wqopt.analyses.calibration.forward import Forward
from wqopt.analyses.calibration.outcome import Calibrated
from wqopt.analyses.calibration.samples import Samples
from wqopt.analyses.calibration.structures import known_bulk_per_day, without_wall, zones_of
from wqopt.errors import InputError
from wqopt.network.forecast import Forecast
from wqopt.network.hydraulics import HydraulicRun
from wqopt.network.loading import model_network
from wqopt.network.model import Hydraulics, Network
from wqopt.network.reader import read_network
from wqopt.network.recalibrated import with_coefficients
from wqopt.network.water import Water, water_of
from wqopt.results.record import FORMAT
from wqopt.study.chemistry import TWO_REACTANT
from wqopt.study.study import Study, as_study
from wqopt.study.water import TEMPERATURE_KEYS, Chlorine
from wqopt.support.atomic import Destination
from wqopt.support.durations import DAY_S, HOUR_S, clock
from wqopt.support.progress import Progress
from wqopt.tables.account import listed
from wqopt.tables.sheets import Source

_FITS = 14
"""About as many as there are, for the progress bar."""
_FEWEST = 3
_INTERRUPTED = "The calibration was interrupted. This is the best of the structures fitted by then, and is not checked."


def calibrate(
    study: Study | str | Path,
    samples: Source | None = None,
    *,
    bottle: Source | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Calibrated | BottleFit:
    """Fit the network's decay to `samples` of node, time and chlorine, or two reactants to a `bottle` test.

    Each is a file or a table. With both, the bottle gives the reactants, and the samples then give the walls.
    If Ctrl-C ends a fit to samples, the best fit so far is saved, and is the exception's `partial`.
    """
    study, steps = as_study(study), count(1)
    destination = None if out is None else Destination(out, overwrite)
    water = None if bottle is None else fit_bottle(study, bottle)

    def step() -> None:
        if progress:
            progress(min(next(steps) / _FITS, 0.99))

    def kept(outcome: Calibrated | BottleFit) -> Calibrated | BottleFit:
        if water and outcome is not water:
            outcome.summary["bottle"] = water.summary
            outcome.summary["assumptions"] += [water.summary["verdict"], *water.summary["assumptions"]]
            outcome.summary["warnings"] += [f"Bottle test: {line}" for line in water.summary["warnings"]]
        if destination:
            outcome.keep(destination)
        return outcome

    if samples is None:
        if water is None:
            raise InputError("There is nothing to fit. Give --samples from the network, a --bottle test, or both.")
        return kept(water)
    calibration = _Calibration(water.study if water else study, samples, step)
    try:
        outcome = calibration.finished()
    except KeyboardInterrupt as error:
        if unfinished := calibration.so_far():
            error.partial = kept(unfinished)  # type: ignore[attr-defined]
        raise
    return kept(outcome)


class _Calibration:
    def __init__(self, study: Study, source: Source, step: Callable[[], None]) -> None:
        self._study, self._step = study, step
        self._given = given = model_network(study)
        samples = Samples(source, study, given)
        self._notes, self._warnings = [*given.notes, *samples.notes], samples.warnings
        self._known_bulk_per_day, self._water = self._what_is_known()

        table = self._within_the_run(samples)
        self._end_s = max(float(table["time_s"].max()), 60.0)
        hydraulics = self._hydraulics(given, self._warnings)
        self._of_supplies, self._table = self._parted(samples, table, hydraulics)
        self._accounts = samples.accounts
        lasts_s = max(self._end_s, study.duration or given.duration_s)
        self._network = network = measured_supply.with_measured_supplies(
            given, self._of_supplies, lasts_s, study.calibration.by_time_of_day
        )
        if network is not given:  # the sources' levels come with the flows
            hydraulics = self._hydraulics(network, [])
            self._warnings += measured_supply.doubts(network, self._of_supplies)

        table = self._table
        names, site = np.unique(table["node"].to_numpy(str), return_inverse=True)
        nodes = network.nodes(names.tolist(), "samples")[site]
        self._data = Data(site, table["mg_per_l"].to_numpy(float), table["is_below"].to_numpy(bool))
        self._forward = Forward(network, hydraulics, nodes, table["time_s"].to_numpy(float), self._water)
        self._found: list[Fit] = []

    def _what_is_known(self) -> tuple[float | None, Water | None]:
        """Any bulk decay that is not to be fitted, at the water's temperature, and any reactants."""
        study, given = self._study, self._given
        known, water = known_bulk_per_day(study.calibration), None
        if study.chemistry.model == TWO_REACTANT:
            if known is not None:
                raise InputError(f'A first-order bulk rate is of no use to the "{TWO_REACTANT}" model. Leave it out.')
            known, water = given.file.chlorine.bulk_per_day, water_of(study.chemistry, given)  # their stand-in
        if water:
            self._notes += ["The reactants of [chemistry] were kept, so no bulk decay was fitted.", *water.notes]
        return None if known is None else known * study.chlorine.temperature_factor, water

    def _hydraulics(self, network: Network, warnings: list[str]) -> Hydraulics:
        forecast = Forecast(HydraulicRun(network))
        hydraulics = forecast.window(0, self._end_s + HOUR_S)
        if hydraulics.end_s < self._end_s:
            raise InputError(f"{network.name}: {forecast.run.stopped}, before the last sample. Use a shorter duration.")
        warnings += forecast.run.warnings(self._end_s)
        return hydraulics

    def _parted(
        self, samples: Samples, table: pd.DataFrame, hydraulics: Hydraulics
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The samples of supplies, and those to fit."""
        is_of_a_supply = measured_supply.is_of_a_supply(table, self._given, hydraulics)
        if (~is_of_a_supply).sum() < _FEWEST:
            self._warnings.append("Next to all the samples are of the supplies, so they say little about decay.")
            return table[:0], table.reset_index(drop=True)
        of_supplies = table[is_of_a_supply]
        is_spike = measured_supply.is_a_spike(of_supplies)
        if len(spikes := of_supplies[is_spike]):
            places = (f"{each.mg_per_l:g} mg/L at {each.node} at {clock(each.time_s)}" for each in spikes.itertuples())
            self._warnings.append(
                f"These samples of a supply are far from those around them, and were left out: {listed(places, 5)}."
            )
            samples.leave_out(spikes.index, "as spikes in a supply")
        return of_supplies[~is_spike], table[~is_of_a_supply].reset_index(drop=True)

    def _within_the_run(self, samples: Samples) -> pd.DataFrame:
        study, table = self._study, samples.table
        time_s = table["time_s"]
        end_s = study.duration or self._given.duration_s or max(time_s.max(), DAY_S)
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
        samples.leave_out(table.index[~is_within], "outside the run")
        return table[is_within].sort_values(["node", "time_s"], kind="stable")

    def _written(self, fit: Fit) -> Network:
        """As EPANET reads it from its new file."""
        return read_network(
            replace(self._network.file, text=with_coefficients(fit.network), chlorine=Chlorine(), from_wntr=False)
        )

    def _polished(self, fit: Fit) -> Fit:
        """Fitted again, with wqopt's model corrected by what EPANET gives at this fit."""
        self._step()
        correction = reference.simulated(self._study, self._written(fit), self._table)[0] - fit.modelled
        used = np.ones(len(correction), bool)
        return fitted(
            fit.structure, lambda network: self._forward(network) + correction, self._data, used, fit.values, fit
        )

    def finished(self) -> Calibrated:
        data, forward, found = self._data, self._forward, self._found
        measured = self._network.nodes(set(self._of_supplies["node"]), "samples").tolist()
        settings, mean_mg_per_l = self._study.calibration, float(data.mg_per_l.mean())
        plain = without_wall(self._network, settings, self._known_bulk_per_day, measured, mean_mg_per_l)
        for candidate in selection.candidates(plain, self._network, forward, data):
            found.append(candidate)
            self._step()
        fit = self._polished(self._best)
        held_out, later = validation.at_other_sites(found, forward, data, self._step), None
        if not settings.by_time_of_day:
            later = validation.on_later_days(found, forward, data, self._table["time_s"].to_numpy(float))
        return self._outcome(fit, held_out, later)

    def so_far(self) -> Calibrated | None:
        if not self._found:
            return None
        outcome = self._outcome(self._best, None, None)
        outcome.summary["partial"] = True
        outcome.summary["warnings"].insert(0, _INTERRUPTED)
        return outcome

    @property
    def _best(self) -> Fit:
        return selection.chosen(self._found, np.ones(len(self._table), bool))

    def _outcome(
        self, fit: Fit, held_out: tuple[float, float] | None, later: validation.LaterDays | None
    ) -> Calibrated:
        study, forward, calibrated = self._study, self._forward, self._written(fit)
        after, series = reference.simulated(study, calibrated, self._table)
        samples = self._table.assign(
            before_mg_per_l=reference.simulated(study, self._given, self._table)[0],
            modelled_mg_per_l=after,
            error_mg_per_l=self._data.errors(after),
            undecayed_mg_per_l=forward(fit.network, 0.0),
            is_outlier=fit.noise.trust < 0.5,
        )
        parameters, sites = diagnosis.parameters(fit), diagnosis.by_site(samples, series)
        spread = diagnosis.decay_spread(fit, (forward(fit.network, 1.05) - forward(fit.network)) / np.log(1.05))
        summary = self._summary(fit, samples, parameters, held_out)
        summary["later_days"], summary["decay_error"] = later, spread
        summary["verdict"] = findings.verdict(summary)
        summary["hydraulic_sites"] = sites["hydraulics"][sites["hydraulics"] != ""].to_dict()
        summary["is_wall_settled"] = selection.is_wall_settled(self._found, np.ones(len(samples), bool))
        summary["assumptions"] = [*map(str, self._accounts), *self._notes, *findings.notes(study, summary)]
        summary["warnings"] = [
            *self._warnings,
            *findings.doubts_of_the_fit(summary),
            *findings.doubts_of_the_inputs(study, self._network, samples, summary),
        ]
        return Calibrated(
            study=self._calibrated_study(calibrated, spread),
            summary=summary,
            parameters=parameters,
            samples=samples,
            sites=sites,
            structures=self._structures(),
            series=series,
            network=calibrated,
            zones=zones_of(fit.structure),
        )

    def _calibrated_study(self, network: Network, spread: float) -> Study:
        """Its file has the bulk decay at the water's temperature, which therefore becomes the reference."""
        study = self._study
        temperature = study.chlorine.model_dump(include=TEMPERATURE_KEYS, exclude_none=True)
        if study.chlorine.temperature_c is not None and not self._water:
            temperature["reference_temperature_c"] = study.chlorine.temperature_c
        changes: dict[str, Any] = {
            "network": network.file,
            "title": study.title or network.name,
            "chlorine": temperature,
            "robust.decay_error": spread,
        }
        if study.chlorine.temperature_factor != 1 and self._known_bulk_per_day is not None and not self._water:
            changes |= {"calibration.bulk_per_day": self._known_bulk_per_day, "calibration.bottle": []}
        if not study.calibration.by_time_of_day:  # what the supplies did on the sampled days will not come again
            usual = measured_supply.usual_patterns(self._given, network, self._of_supplies)
            changes["operation"] = study.operation.model_dump() | {"patterns": study.operation.patterns | usual}
        if self._given.is_start_assumed and not study.duration and study.settle is None:
            changes["settle"] = True  # the start is now in the file, and no less assumed
        return study.updated(changes)

    def _structures(self) -> pd.DataFrame:
        table = {
            "parameters": [len(fit.values) for fit in self._found],
            "rmse_mg_per_l": [rmse(fit.errors) for fit in self._found],
            "support": selection.support(self._found, np.ones(len(self._table), bool)),
        }
        return pd.DataFrame(table, pd.Index([fit.structure.name for fit in self._found], name="structure"))

    def _summary(
        self, fit: Fit, samples: pd.DataFrame, parameters: pd.DataFrame, held_out: tuple[float, float] | None
    ) -> dict[str, Any]:
        values, order = (
            parameters["value"],
            int(fit.structure.base.kinetics.wall_order) if "wall" in parameters.index else None,
        )
        ours, mean = held_out or (None, None)
        return {
            "format": FORMAT,
            "kind": "calibration",
            "partial": False,
            "title": self._study.title or self._network.name,
            "samples": len(samples),
            "sites": samples["node"].nunique(),
            "measured_supplies": measured_supply.described(self._of_supplies),
            "read": [account.summary() for account in self._accounts],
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
            "bulk_per_day": values.get("bulk", None if self._water else self._known_bulk_per_day),
            "wall_order": order,
            "wall_m_per_day": values["wall"] if order == 1 else None if order == 0 else 0.0,
            "wall_mg_per_m2_per_day": values["wall"] if order == 0 else None,
            "parameters": parameters.to_dict("index"),
            "inseparable": diagnosis.inseparable(fit),
        }
