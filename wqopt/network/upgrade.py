"""What older EPANETs read and 2.3 does not, written as 2.3 reads it. Every line keeps its number."""

from functools import lru_cache
from itertools import count

from wqopt.network.lines import Line, lines_of

_PLURAL_SECTIONS = frozenset(
    (
        *("JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES", "CONTROLS", "RULES", "DEMANDS", "SOURCES"),
        *("EMITTERS", "PATTERNS", "CURVES", "REACTIONS", "TIMES", "OPTIONS", "COORDINATES", "LABELS", "TAGS"),
    )
)


@lru_cache(maxsize=4)
def upgraded(text: str) -> tuple[str, tuple[str, ...]]:
    """The text, and a phrase for each kind of change."""
    upgrade = _Upgrade(text)
    for line in lines_of(text):
        upgrade.read(line)
    return upgrade.text(), tuple(upgrade.changes.values())


class _Upgrade:
    def __init__(self, text: str) -> None:
        self._original, self._lines = text, text.split("\n")
        self._end, self._nodes = len(self._lines), set[str]()
        self._curves: list[str] = []
        self._multiplier: str | None = None
        self.changes: dict[str, str] = {}

    def read(self, line: Line) -> None:
        section = line.section + "S" if line.section + "S" in _PLURAL_SECTIONS else line.section
        words = [token.upper() for token in line.tokens]
        if section == "END":
            self._end = line.number
        elif line.is_heading and section != line.section:
            self._replace(line, f"[{section}]", section, f"[{line.section}] was read as [{section}]")
        elif section == "JUNCTIONS" and words:
            self._nodes.add(line.tokens[0])
        elif len(words) < 2:
            return
        elif section == "DEMANDS" and _is_multiplier(words) and line.tokens[0] not in self._nodes:
            self._multiplier = words[1]
            self._replace(line, "", "multiply", f"MULTIPLY {words[1]} was read as the demand multiplier")
        elif section == "OPTIONS" and words[0].startswith("DEMA") and words[1].startswith("MULT"):
            self._multiplier = None  # the later one counts
        elif section == "OPTIONS" and words[0].startswith("HYDR") and words[1] in ("USE", "SAVE"):
            outcome = "the flows were solved anew" if words[1] == "USE" else "no such file was written"
            self._replace(line, "", "hydraulics", f"HYDRAULICS {words[1]} was left out, and {outcome}")
        elif section == "PUMPS" and len(words) > 3 and _is_number(words[3]):
            self._pump(line)

    def _pump(self, line: Line) -> None:
        """EPANET 1 gave a power; or a head and a flow; or a shut-off head, and two of those."""
        ends, values = " ".join(line.tokens[:3]), line.tokens[3:]
        if len(values) in (3, 4) or not all(map(_is_number, values)):
            return  # EPANET will refuse it, with its line
        kind = f"POWER {values[0]}"
        if len(values) > 1:
            names = (f"pump{line.number + 1}" + "_" * n for n in count())
            curve = next(name for name in names if name not in self._original)
            points = (
                [(values[1], values[0])] if len(values) == 2 else [("0", values[0]), values[2:0:-1], values[4:2:-1]]
            )
            self._curves += [f"{curve} {flow} {head}" for flow, head in points]
            kind = f"HEAD {curve}"
        self._replace(line, f"{ends} {kind}", "pumps", "pumps in EPANET 1's form were given their power or curve")

    def _replace(self, line: Line, new: str, kind: str, change: str) -> None:
        self._lines[line.number] = new
        self.changes.setdefault(kind, f"{change} (line {line.number + 1})")

    def text(self) -> str:
        added = ["[CURVES]", *self._curves] if self._curves else []
        if self._multiplier:
            added += ["[OPTIONS]", f"DEMAND MULTIPLIER {self._multiplier}"]
        return "\n".join([*self._lines[: self._end], *added, *self._lines[self._end :]])


def _is_multiplier(words: list[str]) -> bool:
    is_keyword = len(words[0]) >= 4 and any(word.startswith(words[0]) for word in ("MULTIPLY", "MULTIPLIER"))
    return is_keyword and _is_number(words[1])


def _is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True
