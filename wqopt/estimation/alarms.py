"""The alarms that stand now, and the record of those that have been raised."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any, Literal, NamedTuple, TypedDict

from wqopt.support.durations import clock

AlarmKind = Literal["residual", "sensor", "booster", "supply", "decay", "link", "flows", "model"]
_TESTED = "sensor", "booster", "supply", "decay"
_DEADBAND = 0.25
"""An alarm clears once its measure is this share below the limit that raised it."""


def is_beyond(value: float, limit: float, was_beyond: bool) -> bool:
    """With a deadband, so that an alarm does not chatter."""
    return bool(value > limit * (1 - _DEADBAND * was_beyond))


@dataclass
class Change:
    """Whether a parameter has changed. Only the fault test can say that it has, and only its estimate can clear it."""

    has_jumped: bool = False
    stands: bool = False

    def follow(self, departure: float, limit: float) -> None:
        """`departure` is how far the estimate now is from what it should be."""
        stood, self.stands = self.stands, self.has_jumped and is_beyond(departure, limit, self.stands)
        self.has_jumped &= self.stands or not stood


class Alarm(TypedDict):
    kind: AlarmKind
    id: str
    since_s: float
    text: str


class Condition(NamedTuple):
    """Something that is wrong at one step."""

    kind: AlarmKind
    id: str
    finding: str
    advice: str = ""
    is_recorded: bool = True
    """Whether the warnings tell of it, also after it has cleared."""


@dataclass
class _Record:
    kind: AlarmKind
    id: str
    finding: str
    first_s: float
    cleared_s: float | None = None
    caveat: str = ""


class AlarmLog:
    def __init__(self) -> None:
        self._standing: dict[tuple[AlarmKind, str], Alarm] = {}
        self._records: dict[tuple[AlarmKind, str], _Record] = {}

    @property
    def standing(self) -> list[Alarm]:
        return [alarm.copy() for alarm in self._standing.values()]

    def stands(self, kind: AlarmKind, name: str) -> bool:
        return (kind, name) in self._standing

    def update(self, now: float, conditions: Iterable[Condition], caveat: str = "") -> None:
        """Conditions of one kind and ID make one alarm. A `caveat` stays with any fault that is raised now."""
        before, self._standing = self._standing, {}
        for each in conditions:
            key, text = (each.kind, each.id), f"{each.finding} {each.advice}".strip()
            if key in self._standing:
                self._standing[key]["text"] += f" {text}"
                continue
            if each.is_recorded:
                record = self._records.setdefault(key, _Record(each.kind, each.id, each.finding, now))
                if key not in before:
                    record.caveat = caveat if each.kind in _TESTED else ""
                text = f"{text} {record.caveat}".strip()
            since_s = before[key]["since_s"] if key in before else now
            self._standing[key] = Alarm(kind=each.kind, id=each.id, since_s=since_s, text=text)
        for key, record in self._records.items():
            record.cleared_s = None if key in self._standing else record.cleared_s or now

    def withdraw(self, kind: AlarmKind, name: str) -> None:
        """Strike out an alarm that stands on evidence which has proved false."""
        if self._standing.pop((kind, name), None):
            self._records.pop((kind, name), None)

    def warnings(self) -> list[str]:
        lines = []
        for key, record in self._records.items():
            first = f"The alarm was first raised at {clock(record.first_s)}"
            if record.cleared_s is None:
                lines.append(f"{self._standing[key]['text']} {first}.")
            else:
                lines.append(f"{record.finding} {first}, and cleared at {clock(record.cleared_s)}.")
        return lines

    def saved(self) -> dict[str, Any]:
        return {"standing": self.standing, "records": [asdict(record) for record in self._records.values()]}

    def restore(self, saved: dict[str, Any]) -> None:
        self._standing = {(alarm["kind"], alarm["id"]): alarm for alarm in saved["standing"]}
        self._records = {(record["kind"], record["id"]): _Record(**record) for record in saved["records"]}
