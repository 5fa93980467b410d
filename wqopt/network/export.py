"""A network file with a dosing schedule in it, for any EPANET program.

The user's text is kept, and only the sections that change are written anew. EPANET's own writer would round the
data, and add keywords that the 2.2 desktop program refuses.
"""

import math
import re
from collections.abc import Iterator
from functools import cached_property
from itertools import count

import numpy as np

from wqopt.arrays import Floats
from wqopt.network.aliases import quoted
from wqopt.network.chlorine import ChlorineProject
from wqopt.network.forecast import Forecast
from wqopt.network.hydraulics import HydraulicRun
from wqopt.network.lines import lines_of
from wqopt.network.merging import SharedSource
from wqopt.network.model import FLOW_PACED, L_PER_MIN, MASS, SETPOINT, Hydraulics, Network
from wqopt.network.project import EN
from wqopt.network.upgrade import upgraded

SOURCE_TYPES = ("CONCEN", "MASS", "SETPOINT", "FLOWPACED")
_PER_LINE = 8


class Schedule:
    """`boosters` has their types of source. Settings are by interval between `time_s`, and by booster.

    Patterns share one step, and EPANET solves its hydraulics at least that often. A finer one therefore moves the
    times at which tank levels switch pumps. If `pinned`, the controls are replaced by the run's own switching times.
    """

    def __init__(self, network: Network, boosters: dict[str, int], time_s: Floats, pinned: bool) -> None:
        self._network, self._boosters, self.time_s = network, boosters, time_s
        self._nodes = network.nodes(boosters, "boosters").tolist()
        self._run = HydraulicRun(network, log_switching=pinned)
        with network.file.open() as project:
            api, self._mg_per_l = project.api, project.mg_per_l
            old_s, offset_s = api.gettimeparam(EN.EN_PATTERNSTEP), api.gettimeparam(EN.EN_PATTERNSTART)
            step_s = math.gcd(old_s, offset_s, *time_s[:-1].astype(int).tolist())
            self._edges = np.r_[np.arange(0, time_s[-1], step_s), time_s[-1]]
            self._patterns = {
                project.pattern_id(i): self._refined(np.array(project.pattern(i)), old_s, offset_s, step_s)
                for i in range(1, api.getcount(EN.EN_PATCOUNT) + 1)
            }
            self._sources, self._added = _own_sources(project), _options(project, time_s[-1], step_s)
            self._sections = {"QUALITY": list(_initial_levels(project)), "REACTIONS": list(_reactions(project))}
        if pinned or network.file.operation.remove_controls:
            self._sections |= {"CONTROLS": self._timed_controls() if pinned else [], "RULES": []}

    @cached_property
    def _hydraulics(self) -> Hydraulics:
        return Forecast(self._run).window(0, self.time_s[-1])

    def _timed_controls(self) -> list[str]:
        end_s = min(self._hydraulics.end_s, self.time_s[-1])
        switching = (each for each in self._run.switching if each[0] < end_s)
        return [f"LINK {quoted(link)} {state} AT TIME {_clock(time_s)}" for time_s, link, state in switching]

    def dose_patterns(self, settings: Floats) -> dict[str, Floats]:
        """By name, rounded as in the text."""
        return {name: levels for name, (_, levels) in self._dosing(settings).items()}

    def text(self, settings: Floats) -> str:
        patterns, sources = dict(self._patterns), dict(self._sources)
        for booster, (name, (kind, levels)) in zip(self._boosters, self._dosing(settings).items(), strict=True):
            patterns[name], sources[booster] = levels, f"{SOURCE_TYPES[kind]} 1 {name}"
        sections = {
            "PATTERNS": [line for name, values in patterns.items() for line in _pattern_lines(name, values)],
            "SOURCES": [f"{quoted(name)} {source}" for name, source in sources.items()],
        }
        return _rewritten(upgraded(self._network.file.text)[0], sections | self._sections, self._added)

    def _dosing(self, settings: Floats) -> dict[str, tuple[int, Floats]]:
        """By the name of each booster's pattern: its source's type, and the pattern."""
        doses, found = settings[np.searchsorted(self.time_s, self._edges[:-1], side="right") - 1], {}
        for j, (node, own_kind) in enumerate(zip(self._nodes, self._boosters.values(), strict=True)):
            kind, levels = own_kind, doses[:, j]
            if SharedSource.at(self._network, node).is_shared:
                kind, levels = _shared_source(self._network, self._hydraulics, self._edges, node, kind, levels)
            name = next(name for n in count() if (name := f"dose{j + 1}{'_' * n}") not in self._patterns)
            found[name] = kind, np.array([float(f"{level:.8g}") for level in levels / self._mg_per_l])
        return found

    def _refined(self, values: Floats, old_s: int, offset_s: int, step_s: int) -> Floats:
        """A pattern at a finer step, and with no PATTERN START."""
        if offset_s % old_s == 0:
            return np.roll(np.repeat(values, old_s // step_s), -(offset_s // step_s))
        # Off the pattern step, EPANET keeps a multiplier until its next hydraulic period.
        middles_s = 0.5 * (self._edges[:-1] + self._edges[1:])
        period_start_s = self._hydraulics.time_s[self._hydraulics.period_at(middles_s)]
        return values[((period_start_s + offset_s) // old_s).astype(int) % len(values)]


def _initial_levels(project: ChlorineProject) -> Iterator[str]:
    for node in project.nodes:
        yield f"{quoted(project.node_id(node))} {project.api.getnodevalue(node, EN.EN_INITQUAL):.8g}"


def _options(project: ChlorineProject, duration_s: float, step_s: int) -> dict[str, list[str]]:
    return {
        "TIMES": [
            f"DURATION {_clock(duration_s)}",
            f"PATTERN TIMESTEP {_clock(step_s)}",
            "PATTERN START 0:00",
            "QUALITY TIMESTEP 0:01",
            f"RULE TIMESTEP {_clock(project.api.gettimeparam(EN.EN_RULESTEP) or 1)}",  # its default would shrink
        ],
        "OPTIONS": [
            f"QUALITY Chlorine {'mg/L' if project.mg_per_l == 1 else 'ug/L'}",
            f"TOLERANCE {1e-3 / project.mg_per_l:g}",
        ],
    }


def _shared_source(
    network: Network, hydraulics: Hydraulics, edges: Floats, node: int, kind: int, doses: Floats
) -> tuple[int, Floats]:
    """The source's type, and its strength between `edges`.

    A dose joins what the file's own source or reservoir gives, as a flow-weighted mean.
    """
    source = SharedSource.at(network, node)
    outflow = network.outflow(np.array([node]), hydraulics.flow, hydraulics.demand)[:, 0]
    shared_s = hydraulics.overlap(edges)
    volumes = np.maximum(shared_s @ outflow, 1e-30)
    if kind == MASS:
        flowing_s = shared_s @ (outflow > 0)
        doses = doses / L_PER_MIN * flowing_s / volumes
    own = shared_s @ (outflow * source.own_mg_per_l(hydraulics)) / volumes
    if kind == SETPOINT:
        return FLOW_PACED if source.is_reservoir else SETPOINT, source.strength(own, np.maximum(doses - own, 0))
    return SETPOINT if source.is_setpoint else FLOW_PACED, source.strength(own, doses)


def _clock(seconds: float) -> str:
    """EPANET truncates a time after turning it into hours, so an odd one gets a quarter of a second more."""
    minutes = int(seconds) // 60
    return f"{minutes // 60}:{minutes % 60:02d}" if seconds % 900 == 0 else f"{(seconds + 0.25) / 3600:.7f}"


def _pattern_lines(name: str, values: Floats) -> Iterator[str]:
    for first in range(0, len(values), _PER_LINE):
        yield " ".join([quoted(name), *(f"{value:.8g}" for value in values[first : first + _PER_LINE])])


def _own_sources(project: ChlorineProject) -> dict[str, str]:
    api, sources = project.api, {}
    for node in project.nodes:
        if strength := api.getnodevalue(node, EN.EN_SOURCEQUAL):
            kind, pattern = (int(api.getnodevalue(node, code)) for code in (EN.EN_SOURCETYPE, EN.EN_SOURCEPAT))
            name = quoted(project.pattern_id(pattern)) if pattern else ""
            sources[project.node_id(node)] = f"{SOURCE_TYPES[kind]} {strength:.8g} {name}"
    return sources


def _reactions(project: ChlorineProject) -> Iterator[str]:
    api = project.api
    for word, code in (("BULK", EN.EN_BULKORDER), ("WALL", EN.EN_WALLORDER), ("TANK", EN.EN_TANKORDER)):
        yield f"ORDER {word} {api.getoption(code):g}"
    yield f"LIMITING POTENTIAL {api.getoption(EN.EN_CONCENLIMIT):.8g}"
    for word, code in (("BULK", EN.EN_KBULK), ("WALL", EN.EN_KWALL)):
        for pipe in project.pipes:
            if coefficient := api.getlinkvalue(pipe, code):
                yield f"{word} {quoted(project.link_id(pipe))} {coefficient:.8g}"
    for tank in project.tanks:
        yield f"TANK {quoted(project.node_id(tank))} {api.getnodevalue(tank, EN.EN_TANK_KBULK):.8g}"


def _rewritten(text: str, replaced: dict[str, list[str]], added: dict[str, list[str]]) -> str:
    """The text with some sections replaced, and with lines added to others in place of those they override."""
    overridden = {
        name: re.compile("|".join(_keyword(line) for line in lines), re.IGNORECASE) for name, lines in added.items()
    }
    kept = []
    for (_, section, _, _), line in zip(lines_of(text), text.split("\n"), strict=False):
        is_overridden = section in added and overridden[section].match(line.strip())
        if not (section == "END" or section in replaced or is_overridden):
            kept.append(line)
    for name, lines in (replaced | added).items():
        kept += [f"[{name}]", *lines, ""]
    return "\n".join([*kept, "[END]", ""])


def _keyword(line: str) -> str:
    """EPANET knows a keyword by its first four letters."""
    words = line.split()
    return words[0][:4] + (rf"\w*\s+{words[1][:4]}" if words[0] == "PATTERN" else "")
