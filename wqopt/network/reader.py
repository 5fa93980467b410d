"""Read a Network out of EPANET, so that every file means what EPANET takes it to mean."""

import re
from dataclasses import replace

import numpy as np

from wqopt.arrays import Floats, Ints
from wqopt.network import doubts
from wqopt.network.chlorine import ChlorineProject
from wqopt.network.file import NetworkFile
from wqopt.network.lines import lines_of
from wqopt.network.model import Kinetics, Network, Source, TankShape
from wqopt.network.project import EN, Project
from wqopt.support.durations import DAY_S


def read_network(file: NetworkFile) -> Network:
    with file.open() as project:
        api = project.api
        nodes, node_kind = node_order(project)
        links, link_kind = link_order(project)
        position = np.argsort(nodes)
        ends = position[np.array([api.getlinknodes(int(k) + 1) for k in links]) - 1]
        tanks = np.array(project.tanks, dtype=int) - 1
        link_types = np.array([api.getlinktype(int(k) + 1) for k in links])
        holds_water = link_types == EN.EN_PIPE
        length = project.link_values(EN.EN_LENGTH)[links] * project.length_m
        diameter = project.link_values(EN.EN_DIAMETER)[links] * project.diameter_m
        kinetics = _kinetics(project)
        wall_unit = project.length_m if kinetics.wall_order else project.mg_per_l / 1000 / project.length_m**2
        node_ids = tuple(project.node_id(int(i) + 1) for i in nodes)
        initial = project.node_values(EN.EN_INITQUAL)[nodes] * project.mg_per_l
        sources = _sources(project, nodes)
        network = Network(
            file=file,
            node_ids=node_ids,
            node_kind=node_kind,
            initial_mg_per_l=initial,
            coordinates=np.array([_coordinates(project, int(i) + 1) for i in nodes]),
            link_ids=tuple(project.link_id(int(k) + 1) for k in links),
            link_kind=link_kind,
            start=ends[:, 0],
            end=ends[:, 1],
            length_m=length,
            diameter_m=diameter,
            volume_m3=holds_water * length * np.pi * diameter**2 / 4,
            is_one_way=np.isin(link_types, [EN.EN_CVPIPE, EN.EN_PUMP, EN.EN_PRV, EN.EN_PSV]),
            is_controlled=project.link_values(EN.EN_LINK_INCONTROL)[links] > 0,
            bulk_per_s=_per_s(project.link_values(EN.EN_KBULK)[links], kinetics.bulk_order, project),
            wall_per_s=project.link_values(EN.EN_KWALL)[links] * wall_unit / DAY_S,
            tank_mixing=project.node_values(EN.EN_MIXMODEL)[tanks].astype(int),
            tank_initial_m3=project.node_values(EN.EN_INITVOLUME)[tanks] * project.volume_m3,
            tank_max_m3=project.node_values(EN.EN_MAXVOLUME)[tanks] * project.volume_m3,
            tank_mixed_zone_m3=project.node_values(EN.EN_MIXZONEVOL)[tanks] * project.volume_m3,
            tank_bulk_per_s=_per_s(project.node_values(EN.EN_TANK_KBULK)[tanks], kinetics.tank_order, project),
            tank_shapes=tuple(_tank_shape(project, tank) for tank in project.tanks),
            kinetics=kinetics,
            sources=sources,
            duration_s=0.0 if project.steady else float(api.gettimeparam(EN.EN_DURATION)),
            has_losses=_has_losses(project),
            roughness=project.link_values(EN.EN_ROUGHNESS)[links],
            has_timers=not file.operation.remove_controls and _has_timers(file.text),
            start_clock_s=float(api.gettimeparam(EN.EN_STARTTIME)),
            inflows=np.sort(position[np.array(project.inflows, dtype=np.int64) - 1]),
            is_start_assumed=project.is_start_assumed,
            notes=tuple(project.notes),
        )
        inflows = [project.node_id(node) for node in project.inflows]
    doubts.refuse_the_impossible(network)
    return replace(
        network, notes=(*network.notes, *doubts.notes(network, inflows)), warnings=tuple(doubts.warnings(network))
    )


def _has_timers(text: str) -> bool:
    controls = (line.tokens for line in lines_of(text) if line.section.startswith(("CONTROL", "RULE")))
    return any(re.search(r"\b(AT|SYSTEM) TIME (?!0*:?0*$)", " ".join(tokens).upper()) for tokens in controls)


def _has_losses(project: Project) -> bool:
    cracks = (project.link_values(code).any() for code in (EN.EN_LEAK_AREA, EN.EN_LEAK_EXPAN))
    return bool(project.node_values(EN.EN_EMITTER).any() or any(cracks))


def node_order(project: Project) -> tuple[Ints, Ints]:
    """EPANET's index (from 0) of each of the Network's nodes, and its kind."""
    return _by_kind([project.api.getnodetype(i) for i in project.nodes])


def link_order(project: Project) -> tuple[Ints, Ints]:
    return _by_kind([min(max(project.api.getlinktype(k) - EN.EN_PIPE, 0), 2) for k in project.links])


def _by_kind(kinds: list[int]) -> tuple[Ints, Ints]:
    order = np.argsort(kinds, kind="stable")
    return order, np.array(kinds)[order]


def _tank_shape(project: Project, tank: int) -> TankShape:
    api = project.api
    levels = np.array([api.getnodevalue(tank, code) for code in (EN.EN_MINLEVEL, EN.EN_MAXLEVEL)])
    volumes = np.array([api.getnodevalue(tank, code) for code in (EN.EN_MINVOLUME, EN.EN_MAXVOLUME)])
    if curve := int(api.getnodevalue(tank, EN.EN_VOLCURVE)):
        points = np.array([api.getcurvevalue(curve, i + 1) for i in range(api.getcurvelen(curve))]).T
        levels = np.unique(np.r_[levels, points[0].clip(*levels)])
        volumes = np.interp(levels, *points)
    return TankShape(levels * project.length_m, volumes * project.volume_m3)


def _kinetics(project: ChlorineProject) -> Kinetics:
    option, water = project.api.getoption, Kinetics()
    return Kinetics(
        bulk_order=option(EN.EN_BULKORDER),
        tank_order=option(EN.EN_TANKORDER),
        wall_order=option(EN.EN_WALLORDER),
        limit_mg_per_l=option(EN.EN_CONCENLIMIT) * project.mg_per_l,
        viscosity_m2_per_s=option(EN.EN_SP_VISCOS) * water.viscosity_m2_per_s,
        diffusivity_m2_per_s=option(EN.EN_SP_DIFFUS) * water.diffusivity_m2_per_s,
    )


def _per_s(per_day: Floats, order: float, project: ChlorineProject) -> Floats:
    """A coefficient of order n carries the unit of concentration to the power 1 - n."""
    return per_day / DAY_S * project.mg_per_l ** (1 - max(order, 0))


def _sources(project: ChlorineProject, nodes: Ints) -> tuple[Source, ...]:
    sources = []
    for position, node in enumerate((nodes + 1).tolist()):
        if strength := project.api.getnodevalue(node, EN.EN_SOURCEQUAL):
            kind, pattern = (int(project.api.getnodevalue(node, code)) for code in (EN.EN_SOURCETYPE, EN.EN_SOURCEPAT))
            multipliers = project.pattern(pattern) if pattern else (1.0,)
            sources.append(Source(position, kind, strength * project.mg_per_l, multipliers))
    return tuple(sources)


def _coordinates(project: Project, node: int) -> tuple[float, float]:
    try:
        return tuple(project.api.getcoord(node))
    except RuntimeError:  # EPANET's way of saying that the node is not on the map
        return np.nan, np.nan
