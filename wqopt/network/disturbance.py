"""A network that differs from its model as much as a real one usually does from a calibrated model."""

from collections.abc import Callable
from copy import deepcopy

import numpy as np

from wqopt.network.chlorine import ChlorineProject
from wqopt.network.file import NetworkFile
from wqopt.network.project import EN
from wqopt.support.durations import DAY_S, HOUR_S

# Ranges are of uniform draws; single numbers are standard deviations, as shares.
_OVERALL_DEMAND = 0.05, 0.12  # up or down
_DEMAND_BY_NODE, _DEMAND_BY_DAY, _DEMAND_BY_HOUR = 0.15, 0.05, 0.08
_ROUGHNESS_BY_PIPE = 0.05
_OVERALL_DECAY, _DECAY_BY_PIPE = (0.8, 1.4), 0.3
_SUPPLY = 0.9, 1.1
_TANK_LEVEL = 0.1  # of its range, up or down
_LONGEST_S = 28 * DAY_S  # after which the daily and hourly errors repeat
_STREAM = 2**31 + 2

Draws = np.random.Generator


def disturbed(file: NetworkFile, seed: int, duration_s: float | None) -> NetworkFile:
    """The file with lasting errors drawn into its text. A longer run has the same errors, and more days of them."""
    streams = np.random.default_rng([seed, _STREAM]).spawn(6)
    with file.open() as project:
        duration_s = duration_s or project.api.gettimeparam(EN.EN_DURATION)
        patterns = _disturb_demands(project, streams[0])
        _disturb_patterns(project, patterns, min(duration_s, _LONGEST_S), streams[1], streams[2])
        _disturb_roughness(project, streams[3])
        _disturb_chlorine(project, streams[4])
        _disturb_tanks(project, streams[5])
        return NetworkFile(file.name, project.text(), file.guessed_encoding, file.code_page)


def _scatter(random: Draws, spread: float) -> float:
    """A positive factor whose mean is 1."""
    return float(np.exp(spread * random.standard_normal() - spread**2 / 2))


def _scale(get: Callable[[int, int], float], put: Callable[..., None], index: int, code: int, factor: float) -> None:
    put(index, code, factor * get(index, code))


def _disturb_demands(project: ChlorineProject, random: Draws) -> set[int]:
    """Return the patterns of the demands, with 0 for none."""
    api, patterns = project.api, set()
    overall = 1 + random.choice([-1, 1]) * random.uniform(*_OVERALL_DEMAND)
    usual_pattern = int(api.getoption(EN.EN_DEMANDPATTERN))
    for junction in (node for node in project.nodes if api.getnodetype(node) == EN.EN_JUNCTION):
        factor = overall * _scatter(random, _DEMAND_BY_NODE)
        for category in range(1, api.getnumdemands(junction) + 1):
            if api.getbasedemand(junction, category) > 0:
                _scale(api.getbasedemand, api.setbasedemand, junction, category, factor)
                patterns.add(api.getdemandpattern(junction, category) or usual_pattern)
    return patterns


def _disturb_patterns(
    project: ChlorineProject, patterns: set[int], duration_s: float, by_day: Draws, by_hour: Draws
) -> None:
    api = project.api
    step_s, offset_s = api.gettimeparam(EN.EN_PATTERNSTEP), api.gettimeparam(EN.EN_PATTERNSTART)
    used = sorted(patterns - {0})
    for pattern, hourly in zip(used, by_hour.spawn(len(used)), strict=True):
        values = np.array(project.pattern(pattern))
        repeats = int((duration_s + offset_s) // (len(values) * step_s)) + 1
        time_s = step_s * np.arange(repeats * len(values))
        day, hour = time_s // DAY_S, time_s // HOUR_S
        daily = deepcopy(by_day)  # the same days for every pattern
        errors = (
            daily.normal(1, _DEMAND_BY_DAY, day[-1] + 1)[day] * hourly.normal(1, _DEMAND_BY_HOUR, hour[-1] + 1)[hour]
        )
        project.set_pattern(pattern, np.tile(values, repeats) * errors)


def _disturb_roughness(project: ChlorineProject, random: Draws) -> None:
    api = project.api
    for pipe in project.pipes:
        _scale(api.getlinkvalue, api.setlinkvalue, pipe, EN.EN_ROUGHNESS, _scatter(random, _ROUGHNESS_BY_PIPE))


def _disturb_chlorine(project: ChlorineProject, random: Draws) -> None:
    api, decay = project.api, random.uniform(*_OVERALL_DECAY)
    for pipe in project.pipes:
        factor = decay * _scatter(random, _DECAY_BY_PIPE)
        for code in (EN.EN_KBULK, EN.EN_KWALL):
            _scale(api.getlinkvalue, api.setlinkvalue, pipe, code, factor)
    for tank in project.tanks:
        _scale(api.getnodevalue, api.setnodevalue, tank, EN.EN_TANK_KBULK, decay)
    for reservoir in (node for node in project.nodes if api.getnodetype(node) == EN.EN_RESERVOIR):
        _scale(api.getnodevalue, api.setnodevalue, reservoir, EN.EN_INITQUAL, random.uniform(*_SUPPLY))


def _disturb_tanks(project: ChlorineProject, random: Draws) -> None:
    api = project.api
    for tank in project.tanks:
        lowest, highest = (api.getnodevalue(tank, code) for code in (EN.EN_MINLEVEL, EN.EN_MAXLEVEL))
        span = highest - lowest
        level = api.getnodevalue(tank, EN.EN_TANKLEVEL) + span * random.uniform(-_TANK_LEVEL, _TANK_LEVEL)
        if span > 0:
            api.setnodevalue(tank, EN.EN_TANKLEVEL, min(max(level, lowest + 0.02 * span), highest - 0.02 * span))
