"""What each column or tag means, and its unit."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from wqopt.errors import InputError
from wqopt.study.live import Tag
from wqopt.tables.cells import Quantity
from wqopt.tables.units import FACTORS, spelt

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

    @property
    def quantity(self) -> Quantity:
        return Quantity(self.factor, self.kind == "flow" or self.own_unit == "mg/min", self.kind in SWITCHES)

    def factor(self, stated: str | None = None) -> float:
        """To wqopt's unit. `stated` is the unit that the data give themselves, if any."""
        if self.own_unit is None:
            return 1.0
        known = FACTORS[self.own_unit]
        units = [unit for unit in (self.unit, stated) if unit]
        if self.unit and stated and spelt(stated) not in (*known, "%"):  # the study knows better, as for "mWS"
            units.pop()
        for unit in (unit for unit in units if spelt(unit) not in known):
            raise InputError(
                f"Tag {self.tag!r}: {unit!r} is not a unit of its {self.kind}. Give it a `unit` under [live.tags], "
                f"from {', '.join(known)}."
            )
        if len(factors := {known[spelt(unit)] for unit in units}) > 1:
            raise InputError(f"Tag {self.tag!r} is in {self.unit} by the study, and in {stated} by the data.")
        return factors.pop() if factors else 1.0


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
        booster_unit = booster_units.get(name) or ("mg/min" if spelt(entry.unit or "") in FACTORS["mg/min"] else "mg/L")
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
