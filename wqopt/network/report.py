"""What EPANET says in its report file. Its return codes name no node or link, and keep only the last warning."""

import re
from dataclasses import dataclass, field

from wqopt.support.durations import clock

_SHOWN_ERRORS = 5
_SHOWN_IDS = 8
CUT_OFF = "cut off"
_WARNINGS = {
    # kind: what EPANET writes, the noun for the IDs in that, and what it means
    "unbalanced": (
        r"System unbalanced",
        "",
        "the flows did not converge, so travel times, and the doses based on them, may be wrong",
    ),
    "unstable": (
        r"Maximum trials exceeded",
        "",
        "the flows converged only with pump and valve states held fixed, so they may be wrong",
    ),
    CUT_OFF: (
        r"Node (.+) disconnected|System disconnected because of (Link .+)",
        "node ",
        "some taps are cut off from every source by a closed link, and are counted as receiving no water",
    ),
    "pump": (
        r"Pump (\S+|\".+\") .* at",
        "pump ",
        "a pump cannot deliver its flow or head, so it was closed or ran beyond its curve",
    ),
    "valve": (
        r"(?:FCV|PRV|PSV) (\S+|\".+\") .* at",
        "valve ",
        "a valve cannot deliver its flow or pressure, so it does not hold its setting",
    ),
    "pressure": (
        r"Negative pressures",
        "",
        "some pressures are negative, so the model delivers water that the real network could not",
    ),
}


@dataclass
class _Occurrence:
    first_s: float
    places: dict[str, float] = field(default_factory=dict)
    """Each node or link, and when it was first named."""


class Warnings:
    def __init__(self) -> None:
        self._by_kind: dict[str, _Occurrence] = {}

    def add(self, kind: str, time_s: float, places: list[str]) -> None:
        occurrence = self._by_kind.setdefault(kind, _Occurrence(time_s))
        for place in places:
            occurrence.places.setdefault(place, time_s)

    def forget_from(self, time_s: float) -> None:
        self._by_kind = {kind: each for kind, each in self._by_kind.items() if each.first_s < time_s}
        for each in self._by_kind.values():
            each.places = {place: first_s for place, first_s in each.places.items() if first_s < time_s}

    def lines(self, until_s: float) -> list[str]:
        lines = []
        for kind, each in self._by_kind.items():
            places = [place for place, first_s in each.places.items() if first_s < until_s]
            places.sort(key=lambda place: not place.startswith("link "))  # the cause must not be cut from the list
            if each.first_s < until_s:
                opening = "In EPANET's flows" if kind == CUT_OFF else "EPANET warns"
                where = f" ({_listed(places)})" if places else ""
                lines.append(f"{opening}, first at {clock(each.first_s)}: {_WARNINGS[kind][2]}{where}.")
        return lines


def _listed(places: list[str]) -> str:
    return ", ".join(places[:_SHOWN_IDS]) + (", and others" if len(places) > _SHOWN_IDS else "")


def warnings_in(report: str) -> dict[str, list[str]]:
    """By kind: the nodes and links that are named."""
    found = {}
    for kind, (pattern, noun, _) in _WARNINGS.items():
        if matches := list(re.finditer(rf"WARNING: (?:{pattern})", report)):
            names = [name.strip() for match in matches for name in match.groups() if name]
            found[kind] = [f"link {name[5:]}" if name.startswith("Link ") else noun + name for name in names]
    return found


def failure_in(report: str) -> str:
    """Where a solve that failed did so, as the end of a sentence."""
    node = re.search(r"ill-conditioned at node (.+)", report)
    places = [*([f"node {node[1].strip()}"] if node else []), *warnings_in(report).get(CUT_OFF, [])]
    if not places:
        return ""
    return f"; see {_listed(list(dict.fromkeys(places)))}, which may have no path to a tank or a reservoir"


def reasons(report: str, text: str) -> list[str]:
    """The errors in EPANET's report, each with the number of the line that it quotes."""
    numbers: dict[tuple[str, str], int] = {}
    section = ""
    for number, line in enumerate(text.split("\n"), start=1):
        line = " ".join(line.partition(";")[0].split())
        if line.startswith("["):
            section = line.upper()[:5]
        numbers.setdefault((section, line), number)
        numbers.setdefault(("", line), number)
    found = []
    for error, quoted in re.findall(r"^ *(?:Input )?(Error (?!200)\d+:.*)\n(?=(.*))", report, re.MULTILINE):
        error, quoted = (
            re.sub(r"^(Error \d+: )\1", r"\1", " ".join(error.split())),
            " ".join(quoted.partition(";")[0].split()),
        )
        named = re.search(r"\[[A-Z]{4}", error)
        place = numbers.get((named[0] if named else "", quoted)) or numbers.get(("", quoted))
        shown = f" line {place}: {quoted}" if quoted and place else ""
        found.append(error + shown)
    if len(found) > _SHOWN_ERRORS:
        found[_SHOWN_ERRORS:] = [f"and {len(found) - _SHOWN_ERRORS} more"]
    return found
