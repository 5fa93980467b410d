"""`wqopt site --sensors`: the nodes whose readings would most reduce the uncertainty of chlorine at the taps.

Decay is uncertain overall and by zone, as is each supply's strength. The model's slopes against those say what a
node's readings would teach, and what that is worth at the taps.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wqopt.analyses.calibration.structures import supplies
from wqopt.analyses.settling import settled
from wqopt.arrays import Floats
from wqopt.control.assembly import Assembly
from wqopt.control.policies.baselines import constant_doses
from wqopt.errors import InputError
from wqopt.network.model import JUNCTION, Network
from wqopt.network.zones import by_link, zone_weights
from wqopt.results import storage
from wqopt.results.record import FORMAT
from wqopt.study.control import Model
from wqopt.study.study import Study, as_study
from wqopt.support.atomic import Destination, add_extra, publish
from wqopt.support.durations import DAY_S, HOUR_S
from wqopt.support.progress import Progress
from wqopt.support.tables import write_table
from wqopt.transport.model import Transport, on_grid
from wqopt.transport.state import Samples

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ZONES, _MOST_SUPPLIES = 12, 12
_BY_ZONE, _SUPPLY = 0.3, 0.05
"""Standard deviations, as shares."""
_NUDGE = 0.2
"""Of a standard deviation."""
_MODEL_ERROR = 0.03
_OFFSET = 0.25
"""The variance of a sensor's offset, as a part of that of its noise."""
_EXCHANGES = 3
_LONGEST_S = 3 * DAY_S


@dataclass(eq=False, repr=False)
class SensorSites:
    study: Study
    """The study, with these sensors added to its own."""
    table: pd.DataFrame
    """For each further sensor: its node, and the uncertainty that is then left at the taps."""
    notes: list[str]
    warnings: list[str]
    network: Network
    folder: Path | None = None

    @property
    def sensors(self) -> list[str]:
        return self.table["node"].iloc[1:].tolist()

    def shown(self) -> pd.DataFrame:
        left = self.table["uncertainty_mg_per_l"]
        buys = (1 - left / left.shift()).map("{:.0%} less".format, na_action="ignore").fillna("")
        columns = {
            "Count": self.table.index,
            "Sensor": self.table["node"],
            "Uncertainty, mg/L": left.map("{:.4f}".format),
        }
        return pd.DataFrame({**columns, "It buys": buys})

    def __repr__(self) -> str:
        return self.shown().to_string(index=False)

    def plot(self) -> "Figure":
        """Where they are."""
        from wqopt.reports.map_layout import SENSOR
        from wqopt.reports.maps import plain_map

        figure, axes, xy = plain_map(self.network, self.sensors)
        axes.scatter(*xy.T, 70, color=SENSOR, zorder=3)
        return figure

    def keep(self, destination: Destination) -> None:
        summary = {"format": FORMAT, "kind": "sensor siting", "sensors": self.sensors}
        summary |= {
            "by_count": self.table.reset_index().to_dict("records"),
            "assumptions": self.notes,
            "warnings": self.warnings,
        }

        def write_core(folder: Path) -> dict[str, Any]:
            write_table(self.table, folder / "sensors.csv")
            storage.write_study(self.study, folder)
            return summary

        self.folder = publish(destination, write_core, ["plot.png"])
        add_extra(self.folder, summary, "plot.png", lambda path: self.plot().savefig(path, format="png", dpi=130))


def site_sensors(
    study: Study | str | Path,
    count: int,
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> SensorSites:
    """Choose `count` more sensors, beside the study's own."""
    study = as_study(study)
    destination = None if out is None else Destination(out, overwrite)
    parts = Assembly(settled(study))
    network, allowed = parts.network, study.siting.candidates
    nodes = (
        np.flatnonzero(network.node_kind == JUNCTION)
        if allowed is None
        else network.nodes(allowed, "siting.candidates")
    )
    candidates = np.setdiff1d(nodes, parts.sensors)
    if not 1 <= count <= len(candidates):
        raise InputError(f"sensors must be between 1 and the number of candidates, {len(candidates):,}; got {count}.")
    taught, worth = _information(parts, progress or (lambda _: None))
    known = np.eye(len(worth)) + taught[parts.sensors].sum(axis=0)
    chosen = _choose(known, taught[candidates], worth, count)
    left = [_variance(known + taught[candidates[chosen[:number]]].sum(axis=0), worth) for number in range(count + 1)]
    names = [network.node_ids[node] for node in candidates[chosen]]
    table = pd.DataFrame({"node": ["", *names], "uncertainty_mg_per_l": np.sqrt(left)}).rename_axis("count")
    warnings = (
        [] if worth.any() else ["The taps get no chlorine, so any sensors are as good. Set chlorine.supply_mg_per_l."]
    )
    sites = SensorSites(
        study.updated({"sensors": [*study.sensor_ids, *names]}), table, _notes(parts), warnings, network
    )
    if destination:
        sites.keep(destination)
    return sites


def _notes(parts: Assembly) -> list[str]:
    study = parts.study
    notes = [
        *parts.notes,
        f"Decay was taken to be uncertain by {study.robust.decay_error:.0%} overall (robust.decay_error) and "
        f"{_BY_ZONE:.0%} by zone, each supply by {_SUPPLY:.0%}, and the flows to be right.",
    ]
    if parts.reactants:
        notes.append("The reactants were taken as the first-order decay that is nearest to them.")
    if study.boosters:
        notes.append(f"The boosters were taken to add {study.baselines.constant_dose_mg_per_l:g} mg/L.")
    return notes


def _information(parts: Assembly, progress: Progress) -> tuple[Floats, Floats]:
    """What each node's readings add to the parameters' precision, and the weights that give the taps' mean variance.

    The parameters are in their own standard deviations.
    """
    network, end_s = parts.network, min(parts.duration_s, parts.counted_from_s + _LONGEST_S)
    hydraulics = parts.forecast.passed(0, end_s, goes_on=False)
    doses = np.minimum(
        constant_doses(parts.boosters, parts.study.baselines.constant_dose_mg_per_l), parts.boosters.max_dose
    )
    edges = Transport(network, parts.typical, Model(), parts.boosters).edges(hydraulics, 0, end_s)
    is_read = (on_grid(edges[1:], HOUR_S) & (edges[1:] > parts.counted_from_s)) | (edges[1:] == end_s)
    samples = Samples.each(np.arange(len(network.node_ids)), is_read)

    def levels(changed: Network, supply: dict[int, float]) -> Floats:
        transport = Transport(changed, parts.typical, Model(), parts.boosters)
        state = transport.initial_state()
        transport.set_supply(state, np.array([supply.get(node, 1.0) for node in transport.supplies.tolist()]))
        return transport.advance(state, hydraulics, edges, doses, samples).reshape(is_read.sum(), -1).T

    zones = zone_weights(network, _ZONES)
    shapes = [np.full(len(zones), parts.study.robust.decay_error), *(_BY_ZONE * zones.T)]
    changes: list[tuple[Network, dict[int, float]]] = [
        (_faster(network, np.exp(_NUDGE * shape)), {}) for shape in shapes
    ]
    changes += [(network, {node: 1 + _NUDGE * _SUPPLY}) for node in supplies(network)[:_MOST_SUPPLIES]]
    usual, slopes = levels(network, {}), np.empty((len(zones), is_read.sum(), len(changes)))
    for number, change in enumerate(changes):
        slopes[..., number] = (levels(*change) - usual) / _NUDGE
        progress((number + 1) / len(changes))

    drawn = hydraulics.drawn[hydraulics.period_at(edges[1:][is_read] - 1)].T
    worth = np.einsum("nt,nti,ntj->ij", drawn / (drawn.sum() or 1.0), slopes, slopes, optimize=True)
    # A sensor has noise, and an offset that its many readings cannot average out.
    noise = parts.study.estimator.noise_mg_per_l**2 + (_MODEL_ERROR * usual.mean(axis=1)) ** 2
    sums, readings = slopes.sum(axis=1), slopes.shape[1]
    taught = (
        slopes.transpose(0, 2, 1) @ slopes - _OFFSET / (1 + readings * _OFFSET) * sums[:, :, None] * sums[:, None, :]
    )
    return taught / noise[:, None, None], worth


def _faster(network: Network, by_node: Floats) -> Network:
    factor = by_link(network, by_node)
    return replace(
        network,
        bulk_per_s=factor * network.bulk_per_s,
        wall_per_s=factor * network.wall_per_s,
        tank_bulk_per_s=by_node[network.tanks] * network.tank_bulk_per_s,
    )


def _variance(precision: Floats, worth: Floats) -> Floats:
    return np.einsum("...ij,ji->...", np.linalg.inv(precision), worth)


def _choose(known: Floats, taught: Floats, worth: Floats, count: int) -> list[int]:
    """Greedily, then by exchanging one at a time, and in the order in which they are best bought."""

    def best_beside(others: list[int], among: list[int] | slice) -> int:
        variance = np.full(len(taught), np.inf)
        variance[among] = _variance(known + taught[others].sum(axis=0) + taught[among], worth)
        variance[others] = np.inf
        return int(variance.argmin())

    def greedy(among: list[int] | slice) -> list[int]:
        chosen: list[int] = []
        while len(chosen) < count:
            chosen.append(best_beside(chosen, among))
        return chosen

    chosen = greedy(slice(None))
    for _ in range(_EXCHANGES * count):
        chosen = [*chosen[1:], best_beside(chosen[1:], slice(None))]
    return greedy(chosen)
