"""A network file with other coefficients. Lines that no longer hold become comments, and the rest is untouched."""

from collections.abc import Callable, Iterator
from itertools import count
from statistics import mode

import numpy as np

from wqopt.arrays import Floats
from wqopt.network.aliases import quoted
from wqopt.network.chlorine import ChlorineProject
from wqopt.network.export import SOURCE_TYPES
from wqopt.network.file import NetworkFile
from wqopt.network.lines import Line, lines_of
from wqopt.network.model import PIPE, Network
from wqopt.network.project import EN
from wqopt.network.reader import node_order, read_network
from wqopt.support.durations import DAY_S

_BULK_LINES = (("GLOB", "BULK"), ("BULK",), ("TANK",), ("ORDE", "BULK"), ("ORDE", "TANK"), ("LIMI",))
_WALL_LINES = (("GLOB", "WALL"), ("WALL",), ("ORDE", "WALL"), ("ROUG",))
_PER_LINE = 12


def with_coefficients(fitted: Network) -> str:
    """Also with the study's [chlorine], and with what was assumed, so that the file stands alone."""
    file = fitted.file
    own = read_network(NetworkFile(file.name, file.text))
    text, is_assumed = file.text, own.is_start_assumed
    with file.open() as project:
        unit, length_m = project.mg_per_l, project.length_m
        sources, patterns = _source_lines(fitted, project)

    def differs(*names: str) -> bool:
        return is_assumed or any(not np.array_equal(getattr(own, name), getattr(fitted, name)) for name in names)

    if differs("bulk_per_s", "tank_bulk_per_s"):
        text = _replaced(text, "REACTIONS", _starting_with(_BULK_LINES), list(_bulk_lines(fitted, unit)))
    if differs("wall_per_s"):
        wall_unit = length_m if fitted.kinetics.wall_order else unit / 1000 / length_m**2
        lines = [f"ORDER WALL {fitted.kinetics.wall_order:g}", *_by_pipe(fitted, "WALL", fitted.wall_per_s / wall_unit)]
        text = _replaced(text, "REACTIONS", _starting_with(_WALL_LINES), lines)
    if differs("initial_mg_per_l"):
        levels = zip(fitted.node_ids, fitted.initial_mg_per_l / unit, strict=True)
        text = _replaced(
            text, "QUALITY", lambda _: True, [f"{quoted(name)} {level:.6g}" for name, level in levels if level]
        )
    if is_assumed or own.sources != fitted.sources:
        text = _replaced(text, "PATTERNS", lambda _: False, patterns)
        text = _replaced(text, "SOURCES", lambda _: True, sources)
    if is_assumed:
        text = _replaced(text, "OPTIONS", _starting_with((("QUAL",),)), ["QUALITY Chlorine mg/L"])
    return text


def _source_lines(fitted: Network, project: ChlorineProject) -> tuple[list[str], list[str]]:
    """The lines of the sources, and of those patterns that the file does not have."""
    api, order = project.api, node_order(project)[0]
    taken = {project.pattern_id(i + 1).upper() for i in range(api.getcount(EN.EN_PATCOUNT))}
    new_names = (name for number in count(1) if (name := f"measured-{number}").upper() not in taken)
    sources, patterns = [], []
    for node, kind, strength, multipliers in fitted.sources:
        index = int(api.getnodevalue(int(order[node]) + 1, EN.EN_SOURCEPAT))
        name = quoted(project.pattern_id(index)) if index else ""
        if multipliers != (project.pattern(index) if index else (1.0,)):
            name = next(new_names)
            rows = (multipliers[first : first + _PER_LINE] for first in range(0, len(multipliers), _PER_LINE))
            patterns += [" ".join([name, *(f"{value:.6g}" for value in row)]) for row in rows]
        sources.append(f"{quoted(fitted.node_ids[node])} {SOURCE_TYPES[kind]} {strength / project.mg_per_l:.6g} {name}")
    return sources, patterns


def _bulk_lines(network: Network, unit: float) -> Iterator[str]:
    kinetics = network.kinetics
    yield from (f"ORDER BULK {kinetics.bulk_order:g}", f"ORDER TANK {kinetics.tank_order:g}")
    if kinetics.limit_mg_per_l:
        yield f"LIMITING POTENTIAL {kinetics.limit_mg_per_l / unit:.6g}"
    lines = _by_pipe(network, "BULK", network.bulk_per_s / unit ** (1 - max(kinetics.bulk_order, 0)))
    yield from lines
    in_tanks = network.tank_bulk_per_s * DAY_S / unit ** (1 - max(kinetics.tank_order, 0))
    for name, per_day in zip(network.tank_ids, in_tanks, strict=True):
        if f"{per_day:.6g}" != lines[0].split()[-1]:
            yield f"TANK {quoted(name)} {per_day:.6g}"


def _by_pipe(network: Network, word: str, per_s: Floats) -> list[str]:
    pipes = np.flatnonzero((network.link_kind == PIPE) & (network.volume_m3 > 0))
    values = {network.link_ids[k]: f"{per_s[k] * DAY_S + 0.0:.6g}" for k in pipes}
    usual = mode(values.values()) if values else "0"
    return [
        f"GLOBAL {word} {usual}",
        *(f"{word} {quoted(name)} {each}" for name, each in values.items() if each != usual),
    ]


def _starting_with(starts: tuple[tuple[str, ...], ...]) -> Callable[[Line], bool]:
    """EPANET knows a keyword by its first four letters."""

    def is_such(line: Line) -> bool:
        words = tuple(token[:4].upper() for token in line.tokens)
        return any(words[: len(start)] == start for start in starts)

    return is_such


def _replaced(text: str, section: str, is_outdated: Callable[[Line], bool], new: list[str]) -> str:
    """The new lines go at the file's end, where every pipe and node is known."""
    lines, end = text.split("\n"), None
    for line in lines_of(text):
        if line.section.startswith(section[:4]) and line.tokens and is_outdated(line):
            lines[line.number] = f";before calibration: {lines[line.number].strip()}"
        end = line.number if line.section == "END" else None
    added = [f"[{section}]", ";from wqopt calibrate", *new, ""] if new else []
    return "\n".join([*lines[:end], *added, *(lines[end:] if end is not None else [])])
