"""One step's readings and telemetry, from the caller's dictionaries to arrays. NaN is a gap."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wqopt.arrays import Floats, Mask
from wqopt.errors import InputError, nearest
from wqopt.network.model import Network
from wqopt.transport.boosters import Boosters

Values = Mapping[str, float | None] | None


class Telemetry(NamedTuple):
    level_m: Floats
    """By tank."""
    is_open: Floats
    """By link: 1 or 0."""
    flow: Floats
    """m³/s by link."""


class Signals(NamedTuple):
    readings: Floats
    """mg/L by sensor."""
    telemetry: Telemetry
    given: Floats
    """By booster, in the model's mg/L."""
    in_service: Mask


class Names:
    def __init__(self, names: Sequence[str], noun: str) -> None:
        self._position, self._noun = {name: i for i, name in enumerate(names)}, noun

    def position(self, name: object, argument: str) -> int:
        if str(name) not in self._position:
            advice = nearest(str(name), self._position)
            raise InputError(f"{argument}: {name!r} is not one of the study's {self._noun}s. {advice}")
        return self._position[str(name)]

    def array(self, values: Any, argument: str) -> Floats:
        if not (values is None or hasattr(values, "items")):
            example = dict.fromkeys(list(self._position)[:1], 1.0)
            raise InputError(f"{argument}: expected values by {self._noun}, as in {example}.")
        array = np.full(len(self._position), np.nan)
        for name, value in () if values is None else values.items():
            position = self.position(name, argument)
            is_gap = value is None or value is pd.NA
            if not (is_gap or isinstance(value, Real | np.bool_)):
                raise InputError(f"{argument}: {self._noun} {name!r} gave {value!r}, which is not a number.")
            array[position] = np.nan if is_gap else value
        return array


class SignalReader:
    """A name or a type that is wrong is the caller's mistake, and is refused. A wrong number is screened later."""

    def __init__(self, network: Network, boosters: Boosters, sensors: Sequence[str]) -> None:
        self._sensors, self._boosters = Names(sensors, "sensor"), Names(boosters.ids, "booster")
        self._tanks, self._links = Names(network.tank_ids, "tank"), Names(network.link_ids, "link")
        self._per_dose = boosters.per_dose

    def read(
        self,
        readings: Values,
        levels_m: Values,
        is_open: Values,
        flows_l_per_s: Values,
        given: Values,
        out_of_service: Iterable[str] | None,
    ) -> Signals:
        telemetry = Telemetry(
            level_m=self._tanks.array(levels_m, "levels_m"),
            is_open=self._links.array(is_open, "is_open"),
            flow=self._links.array(flows_l_per_s, "flows_l_per_s") / 1000,
        )
        doses = self._boosters.array(given, "given") / self._per_dose
        return Signals(self._sensors.array(readings, "readings"), telemetry, doses, self._in_service(out_of_service))

    def _in_service(self, listed: Any) -> Mask:
        if isinstance(listed, str):
            listed = [listed]
        if hasattr(listed, "items") or not (listed is None or isinstance(listed, Iterable)):
            raise InputError(f"out_of_service: expected a list of boosters; got {listed!r}.")
        in_service = np.ones(len(self._per_dose), bool)
        for name in () if listed is None else listed:
            in_service[self._boosters.position(name, "out_of_service")] = False
        return in_service
