"""A network file with a dosing schedule in it, for any EPANET program.

The user's text is kept, and only the sections that change are written anew. EPANET's own writer would round the
data, and add keywords that the 2.2 desktop program refuses.
"""

import math
import re
from collections.abc import Iterator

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


def with_schedule(network: Network, boosters: dict[str, int], time_s: Floats, settings: Floats, pinned: bool) -> str:
    """`boosters` has their types of source; `settings` is by booster, and by interval between `time_s`.

    Patterns share one step, and EPANET solves its hydraulics at least that often. A finer one therefore moves the
    times at which tank levels switch pumps. If `pinned`, the controls are replaced by the run's own switching times.
    """
    file, run = network.file, HydraulicRun(network, log_switching=pinned)
    hydraulics = Forecast(run).window(0, time_s[-1])
    with file.open() as project:
        api = project.api
        old_s, offset_s = api.gettimeparam(EN.EN_PATTERNSTEP), api.gettimeparam(EN.EN_PATTERNSTART)
        step_s = math.gcd(old_s, offset_s, *time_s[:-1].astype(int).tolist())
        edges = np.r_[np.arange(0, time_s[-1], step_s), time_s[-1]]
        patterns = {
            project.pattern_id(i): _refined(np.array(project.pattern(i)), old_s, offset_s, step_s, hydraulics, edges)
            for i in range(1, api.getcount(EN.EN_PATCOUNT) + 1)
        }
        sources = _own_sources(project)
        doses = settings[np.searchsorted(time_s, edges[:-1], side="right") - 1]
        nodes = network.nodes(boosters, "boosters")
        for j, (name, own_kind) in enumerate(boosters.items()):
            kind, levels = _booster_source(network, hydraulics, edges, int(nodes[j]), own_kind, doses[:, j])
            pattern = next(f"dose{j + 1}{'_' * n}" for n in range(99) if f"dose{j + 1}{'_' * n}" not in patterns)
            patterns[pattern] = levels / project.mg_per_l
            sources[name] = f"{SOURCE_TYPES[kind]} 1 {pattern}"
        sections = {
            "PATTERNS": [line for name, values in patterns.items() for line in _pattern_lines(name, values)],
            "SOURCES": [f"{quoted(name)} {source}" for name, source in sources.items()],
            "QUALITY": [
                f"{quoted(project.node_id(i))} {api.getnodevalue(i, EN.EN_INITQUAL):.8g}" for i in project.nodes
            ],
            "REACTIONS": list(_reactions(project)),
        }
        if pinned or file.operation.remove_controls:
            controls = [
                f"LINK {quoted(link)} {state} AT TIME {_clock(t)}" for t, link, state in run.switching if t < time_s[-1]
            ]
            sections |= {"CONTROLS": controls, "RULES": []}
        added = {
            "TIMES": [
                f"DURATION {_clock(time_s[-1])}",
                f"PATTERN TIMESTEP {_clock(step_s)}",
                "PATTERN START 0:00",
                "QUALITY TIMESTEP 0:01",
                f"RULE TIMESTEP {_clock(api.gettimeparam(EN.EN_RULESTEP) or 1)}",  # its default would shrink
            ],
            "OPTIONS": [
                f"QUALITY Chlorine {'mg/L' if project.mg_per_l == 1 else 'ug/L'}",
                f"TOLERANCE {1e-3 / project.mg_per_l:g}",
            ],
        }
    return _rewritten(upgraded(file.text)[0], sections, added)


def _refined(values: Floats, old_s: int, offset_s: int, step_s: int, hydraulics: Hydraulics, edges: Floats) -> Floats:
    """A pattern at a finer step, and with no PATTERN START."""
    if offset_s % old_s == 0:
        return np.roll(np.repeat(values, old_s // step_s), -(offset_s // step_s))
    # Off the pattern step, EPANET keeps a multiplier until its next hydraulic period.
    period_start_s = hydraulics.time_s[hydraulics.period_at(0.5 * (edges[:-1] + edges[1:]))]
    return values[((period_start_s + offset_s) // old_s).astype(int) % len(values)]


def _booster_source(
    network: Network, hydraulics: Hydraulics, edges: Floats, node: int, kind: int, doses: Floats
) -> tuple[int, Floats]:
    """The source's type, and its strength between `edges`.

    A dose joins what the file's own source or reservoir gives, as a flow-weighted mean.
    """
    source = SharedSource.at(network, node)
    if not source.is_shared:
        return kind, doses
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
