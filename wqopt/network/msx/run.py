"""MSX stepped through a HydraulicRun's flows, with doses that change as it goes."""

import shutil
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from wqopt.arrays import Floats, Ints
from wqopt.errors import InputError, nearest
from wqopt.network.hydraulics import HydraulicRun
from wqopt.network.model import CONCEN, FLOW_PACED, RESERVOIR, SETPOINT, Hydraulics
from wqopt.network.msx import worker
from wqopt.network.msx.flows import FlowFile
from wqopt.network.msx.process import MsxProcess
from wqopt.network.msx.recipes import Recipe
from wqopt.network.water import Water

_MG_PER_UNIT = {"MG": 1.0, "UG": 1e-3, "G": 1e3}
_NO_SOURCE = -1


class Species(NamedTuple):
    number: int
    per_unit: float
    """One of MSX's units, in mg/L for chlorine and in µg/L for THM."""


class Reading(NamedTuple):
    nodes: Floats
    pipes: Floats
    thm: Floats | None


class MsxRun:
    def __init__(self, run: HydraulicRun, recipe: Recipe, boosters: Ints, watched: Ints) -> None:
        self._run, self._recipe, self._boosters, self._watched = run, recipe, boosters, watched
        self._nodes, self._links = (run.nodes + 1).tolist(), (run.links + 1).tolist()
        folder = run.project.folder / "msx"
        folder.mkdir()
        shutil.copy(run.project.folder / "network.inp", folder / worker.NETWORK)
        (folder / worker.CHEMISTRY).write_text(recipe.text, encoding="utf-8", newline="\n")
        self.flows = FlowFile(folder / worker.FLOWS, run)
        self._call = MsxProcess(folder, recipe.name)
        species = self._call("start")
        self._chlorine = self._find(species, recipe.chlorine, "plant.msx_chlorine", 1.0)
        self._thm = self._find(species, recipe.thm, "plant.msx_thm", 1000.0) if recipe.thm else None
        self._wanted = [
            (worker.NODE, self._nodes, self._chlorine.number),
            (worker.LINK, [self._links[k] for k in watched], self._chlorine.number),
            *([(worker.NODE, self._nodes, self._thm.number)] if self._thm else []),
        ]
        self._set: dict[tuple[int, int], tuple[int, float]] = {}
        if recipe.water:
            self._call("each", "MSXsetparameter", list(self._parameters()))
            self._call("each", "MSXsetinitqual", list(self._starting_values(recipe.water)))
        else:
            self._refuse_shared_sources()
            self._refuse_idle_sources()
        self._call("call", "MSXinit", 0)

    def _find(self, species: dict[str, tuple[bool, str]], name: str, key: str, per_mg: float) -> Species:
        place = f"{key}: {self._recipe.name}"
        if name not in species:
            raise InputError(f"{place} has no species {name!r}. {nearest(name, species)}")
        is_in_water, unit = species[name]
        if not is_in_water:
            raise InputError(f"{place} has {name!r} on the wall, and not in the water.")
        if unit.upper() not in _MG_PER_UNIT:
            raise InputError(f"{place} has {name!r} in {unit}. It has to be in one of {', '.join(_MG_PER_UNIT)}.")
        return Species(list(species).index(name) + 1, _MG_PER_UNIT[unit.upper()] * per_mg)

    def _refuse_shared_sources(self) -> None:
        ids = self._run.network.node_ids
        own = self._call(
            "each", "MSXgetsource", [(self._nodes[node], self._chlorine.number) for node in self._boosters]
        )
        for node in (node for node, (kind, *_) in zip(self._boosters, own, strict=True) if kind != _NO_SOURCE):
            raise InputError(
                f"plant.msx: {self._recipe.name} has a chlorine source at booster {ids[node]!r}, "
                "and MSX allows one to a node. Move one of them; at a reservoir, give the level under [QUALITY]."
            )

    def _refuse_idle_sources(self) -> None:
        network, chlorine = self._run.network, self._chlorine.number
        reservoirs = np.flatnonzero(network.node_kind == RESERVOIR)
        own = self._call("each", "MSXgetsource", [(self._nodes[node], chlorine) for node in reservoirs])
        for node in (node for node, (kind, level, *_) in zip(reservoirs, own, strict=True) if kind == CONCEN and level):
            raise InputError(
                f"plant.msx: {self._recipe.name} has a CONCEN source of chlorine at reservoir "
                f"{network.node_ids[node]!r}, where MSX passes over it. Give the level under [QUALITY]."
            )

    def _parameters(self) -> Iterator[tuple[Any, ...]]:
        """In the order of the recipes' PARAMETERS."""
        network = self._run.network
        by_pipe = network.bulk_per_s, network.wall_per_s, network.diameter_m, network.length_m
        for pipe in np.flatnonzero(network.volume_m3):
            for number, values in enumerate(by_pipe, start=1):
                yield worker.LINK, self._links[pipe], number, float(values[pipe])
        for tank, bulk in zip(network.tanks, network.tank_bulk_per_s.tolist(), strict=True):
            yield worker.NODE, self._nodes[tank], 1, bulk

    def _starting_values(self, water: Water) -> Iterator[tuple[Any, ...]]:
        """A reservoir with a source has all its chlorine from that. A pipe starts as its second node, as in EPANET."""
        network = self._run.network
        levels = np.vstack([network.initial_mg_per_l, water.initial])
        at_nodes = levels.copy()
        at_nodes[0, [node for node, *_ in network.sources if network.node_kind[node] == RESERVOIR]] = 0
        places = (worker.NODE, self._nodes, at_nodes), (worker.LINK, self._links, levels[:, network.end])
        for kind, indices, by_species in places:
            for species, values in enumerate(by_species.tolist(), start=1):
                yield from ((kind, index, species, value) for index, value in zip(indices, values, strict=True))

    def _sources(self, period: Hydraulics, added_mg_per_l: Floats, arriving: Floats) -> dict[tuple[int, int], Any]:
        """By node and species: a kind and a strength."""
        network, water, chlorine = self._run.network, self._recipe.water, self._chlorine.number
        sources = {}
        if water:
            for (node, kind, *_), level in zip(network.sources, period.source_mg_per_l[0].tolist(), strict=True):
                holds = kind == SETPOINT and network.node_kind[node] != RESERVOIR
                sources[node, chlorine] = SETPOINT if holds else FLOW_PACED, level
            brought = network.inflow_shares(period)[0] * water.supplied[:, network.inflows]
            for (species, i), level in np.ndenumerate(brought):
                sources[int(network.inflows[i]), int(species) + 2] = FLOW_PACED, float(level)
        for node, added, level in zip(self._boosters.tolist(), added_mg_per_l, arriving, strict=True):
            kind, own = sources.get((node, chlorine), (FLOW_PACED, 0.0))
            if kind == SETPOINT and level >= own:
                kind, own = FLOW_PACED, 0.0
            sources[node, chlorine] = kind, float(own + added) / self._chlorine.per_unit
        return sources

    def step(self, seconds: float, period: Hydraulics, added_mg_per_l: Floats, arriving: Floats) -> Reading:
        """With the sources of one `period`. `arriving` is what last reached each booster, before its dose."""
        sources = self._sources(period, added_mg_per_l, arriving)
        changed = [(self._nodes[at[0]], at[1], *it, 0) for at, it in sources.items() if self._set.get(at) != it]
        self._set = sources
        return self._read(changed, round(seconds / self._recipe.step_s))

    def at_start(self) -> Reading:
        """Before the first step MSX's pipes are empty, so they are read as their second node."""
        reading, network = self._read([], 0), self._run.network
        return reading._replace(pipes=reading.nodes[network.end[self._watched]])

    def _read(self, sources: list[tuple[Any, ...]], steps: int) -> Reading:
        nodes, pipes, *thm = map(np.array, self._call("step", sources, steps, self._wanted))
        unit = self._chlorine.per_unit
        return Reading(nodes * unit, pipes * unit, thm[0] * self._thm.per_unit if self._thm else None)
