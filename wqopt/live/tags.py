"""What each column or tag means, and its unit."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from wqopt.errors import InputError
from wqopt.study.live import Tag

_GALLON_L, _FOOT_M = 3.785411784, 0.3048
_CONCENTRATION = {"mg/l": 1.0, "ppm": 1.0, "g/m3": 1.0, "ug/l": 1e-3, "ppb": 1e-3}
_MASS_RATE = {"mg/min": 1.0, "mg/s": 60.0, "g/min": 1e3, "g/h": 1e3 / 60, "kg/h": 1e6 / 60, "kg/d": 1e6 / 1440}
_UNITS = {
    "mg/L": _CONCENTRATION,
    "setpoint": _CONCENTRATION,
    "mg/min": _MASS_RATE | {"lb/d": 453_592.37 / 1440},
    "m": {"m": 1.0, "cm": 0.01, "mm": 1e-3, "ft": _FOOT_M, "feet": _FOOT_M, "in": _FOOT_M / 12},
    "L/s": {
        **{"l/s": 1.0, "lps": 1.0, "l/min": 1 / 60, "lpm": 1 / 60, "ml/d": 1e6 / 86_400, "mld": 1e6 / 86_400},
        **{"m3/s": 1e3, "m3/h": 1 / 3.6, "cmh": 1 / 3.6, "m3/d": 1 / 86.4, "cmd": 1 / 86.4},
        **{"gpm": _GALLON_L / 60, "gal/min": _GALLON_L / 60, "mgd": 1e6 * _GALLON_L / 86_400, "cfs": 1e3 * _FOOT_M**3},
    },
}
_OWN_UNITS = {"chlorine": "mg/L", "level": "m", "flow": "L/s"}
_ARGUMENTS = {
    "chlorine": "readings",
    "level": "levels_m",
    "flow": "flows_l_per_s",
    "is_open": "is_open",
    "given": "given",
}
SWITCHES = ("is_open", "in_service")


class Signal(NamedTuple):
    tag: str
    kind: str
    name: str
    """Of its sensor, tank, link or booster."""
    unit: str | None
    """As the study states it."""
    own_unit: str | None
    """What wqopt takes it in. A switch has none."""

    @property
    def label(self) -> str:
        return self.name if self.kind == "chlorine" else f"{self.kind} {self.name}"

    def factor(self, stated: str | None = None) -> float:
        """To wqopt's unit. `stated` is the unit that the data give themselves, if any."""
        if self.own_unit is None:
            return 1.0
        known = _UNITS[self.own_unit]
        units = [unit for unit in (self.unit, stated) if unit]
        if self.unit and stated and _spelt(stated) not in (*known, "%"):  # the study knows better, as for "mWS"
            units.pop()
        for unit in (unit for unit in units if _spelt(unit) not in known):
            raise InputError(
                f"Tag {self.tag!r}: {unit!r} is not a unit of its {self.kind}. Give it a `unit` under [live.tags], "
                f"from {', '.join(known)}."
            )
        if len(factors := {known[_spelt(unit)] for unit in units}) > 1:
            raise InputError(f"Tag {self.tag!r} is in {self.unit} by the study, and in {stated} by the data.")
        return factors.pop() if factors else 1.0


def _spelt(unit: str) -> str:
    plain = unit.lower().translate(str.maketrans("µμ³", "uu3"))
    return re.sub(r"[\s^()\[\]]|cl[2₂]?", "", plain).replace("/day", "/d").replace("/hr", "/h").replace("/sec", "/s")


def is_unit(text: str) -> bool:
    return any(_spelt(text) in known for known in _UNITS.values())


def signals_of(sensors: Iterable[str], tags: Mapping[str, Tag], booster_units: Mapping[str, str]) -> list[Signal]:
    """The sensors first. One without a tag is found under its own name."""
    by_meaning: dict[tuple[str, str], Signal] = {}
    for sensor in sensors:
        by_meaning["chlorine", sensor] = Signal(sensor, "chlorine", sensor, None, "mg/L")
    tagged: dict[tuple[str, str], str] = {}
    for tag, entry in tags.items():
        kind, name = entry.meaning
        if (other := tagged.setdefault((kind, name), tag)) != tag:
            raise InputError(f"live.tags: both {other!r} and {tag!r} are the {kind} of {name!r}.")
        booster_unit = booster_units.get(name) or ("mg/min" if _spelt(entry.unit or "") in _UNITS["mg/min"] else "mg/L")
        own_unit = None if kind in SWITCHES else _OWN_UNITS.get(kind, booster_unit)
        by_meaning[kind, name] = Signal(tag, kind, name, entry.unit, own_unit)
        by_meaning[kind, name].factor()
    return list(by_meaning.values())


def arguments(signals: Iterable[Signal], values: Mapping[str, float]) -> dict[str, Any]:
    """For `Controller.step`, from values by label. `out_of_service` is left to the caller, who must remember it."""
    by_argument: dict[str, dict[str, float]] = {}
    for signal in signals:
        if signal.kind in _ARGUMENTS and signal.label in values:
            by_argument.setdefault(_ARGUMENTS[signal.kind], {})[signal.name] = values[signal.label]
    return by_argument
