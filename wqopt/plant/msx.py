"""EPANET-MSX as the real network, for water with more in it than chlorine."""

import math
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from wqopt.arrays import Floats, Ints
from wqopt.errors import InputError, WqoptError
from wqopt.network.forecast import Forecast
from wqopt.network.model import TANK, Hydraulics, Network
from wqopt.network.msx.recipes import Recipe, recipe_of, users_recipe
from wqopt.network.msx.run import MsxRun
from wqopt.network.water import Water
from wqopt.plant.simulators import Observation
from wqopt.study.study import Study
from wqopt.support.durations import clock
from wqopt.transport.boosters import Boosters

_RECORDED_S = 300
_SPILT = 0.01
"""The share of a tank's volume that may spill in one spell. Rounding makes any full tank seem to spill a little."""


def whole_step_s(study: Study, network: Network) -> int:
    """The longest step that ends wherever a run of the study looks or acts."""
    plant = study.plant
    times = [plant.step, study.record_every, study.controller.interval, _RECORDED_S, network.start_clock_s]
    times += [study.duration or network.duration_s, *(fault.at for fault in plant.booster_faults)]
    return math.gcd(*map(round, times))


def recipe_for(study: Study, network: Network, water: Water | None) -> Recipe | None:
    """None if EPANET alone will do."""
    plant, step_s = study.plant, whole_step_s(study, network)
    if plant.msx:
        return users_recipe(Path(plant.msx), plant.msx_chlorine or "", plant.msx_thm, step_s, bool(study.boosters))
    return recipe_of(water, network, step_s) if water else None


class MsxSimulator:
    def __init__(self, forecast: Forecast, recipe: Recipe, boosters: Boosters, watched: Ints, step_s: int) -> None:
        self._forecast, self._boosters, self._step_s = forecast, boosters, step_s
        self._msx = MsxRun(forecast.run, recipe, boosters.nodes, watched)
        self.at_start = self._msx.at_start()
        self._time_s, self._arriving = 0.0, self.at_start.nodes[boosters.nodes]
        self._spilt_m3 = np.zeros(len(forecast.run.network.tanks))
        self._shows_dose = forecast.run.network.node_kind[boosters.nodes] != TANK

    def present(self) -> Hydraulics:
        return self._forecast.passed(self._time_s, self._time_s)

    def _flows_until(self, end_s: float) -> Hydraulics:
        """At the end of a period MSX reads the next, so there has to be one."""
        forecast = self._forecast
        forecast.forget_before(self._time_s)
        hydraulics = forecast.window(self._time_s, end_s + 1)
        if hydraulics.end_s < end_s:
            raise WqoptError(f"{forecast.run.network.name}: {forecast.run.stopped}.")
        self._refuse_an_overflow(hydraulics, end_s)
        self._msx.flows.extend(hydraulics)
        if hydraulics.end_s == end_s:
            last = hydraulics.held(end_s - 1, end_s + 1)
            self._msx.flows.extend(replace(last, time_s=np.array([end_s, end_s + 1])))
        return hydraulics

    def _refuse_an_overflow(self, hydraulics: Hydraulics, end_s: float) -> None:
        """MSX keeps the spilt water in the tank, which then seems ever larger."""
        network = self._forecast.run.network
        is_full = hydraulics.tank_m3 >= (1 - _SPILT / 10) * network.tank_max_m3
        spilling = is_full * network.tank_inflow(hydraulics.flow).clip(0)
        self._spilt_m3 += hydraulics.overlap(np.array([self._time_s, end_s]))[0] @ spilling
        for tank in np.flatnonzero(self._spilt_m3 > _SPILT * network.tank_max_m3):
            raise InputError(
                f"{network.name}: tank {network.tank_ids[tank]} overflows by {clock(end_s)}, and EPANET-MSX mixes an "
                'overflowing tank wrongly. Stop the overflow; or without plant.msx, set plant.simulator = "model".'
            )
        self._spilt_m3 *= is_full[-1]

    def advance(self, doses: Floats, edges: Floats, setpoints: Floats | None) -> Observation:
        """A booster with a setpoint goes by the water that arrived in the step before, as an analyser would."""
        for time_s in edges[edges % self._step_s != 0]:
            raise InputError(f"EPANET-MSX takes steps of {self._step_s} s, so it cannot stop at {clock(time_s)}.")
        boosters, hydraulics = self._boosters, self._flows_until(edges[-1])
        outflow = self._forecast.run.network.outflow(boosters.nodes, hydraulics.flow, hydraulics.demand)
        shared_s, readings, mass = hydraulics.overlap(edges), [], np.zeros(len(doses))
        for (start_s, end_s), lasting_s in zip(pairwise(edges), shared_s, strict=True):
            period = int(lasting_s.argmax())
            leaving_m3 = lasting_s @ outflow
            added = doses * boosters.gain(leaving_m3 / (end_s - start_s))
            if setpoints is not None:
                added = np.clip(setpoints - self._arriving, 0, added)
            within = hydraulics.between(*hydraulics.time_s[period : period + 2])
            readings.append(self._msx.step(end_s - start_s, within, added, self._arriving))
            self._arriving = readings[-1].nodes[boosters.nodes] - np.where(self._shows_dose, added, 0.0)
            mass += 1000 * added * leaving_m3
        self._time_s = float(edges[-1])
        nodes, pipes, thm = zip(*readings, strict=True)
        seen = Observation(edges[1:], np.array(nodes), np.array(pipes), shared_s @ hydraulics.drawn, mass)
        return seen.with_thm(None if thm[0] is None else np.array(thm))
