"""The network that the plant plays, which may differ from the controller's model."""

from dataclasses import replace

import numpy as np

from wqopt.arrays import Floats
from wqopt.chemistry.laws import with_stand_in
from wqopt.network.disturbance import disturbed
from wqopt.network.file import NetworkFile
from wqopt.network.loading import model_file
from wqopt.network.model import Network
from wqopt.network.water import Water, water_of
from wqopt.study.study import Study

_DECAY_STREAM = 2**31  # of random numbers; those of the demands are numbered by pattern period


def plant_file(study: Study) -> NetworkFile:
    """The plant's own file or the model's, with the plant's chlorine and its random draws."""
    plant = study.plant
    file = NetworkFile.load(plant.network, study.encoding) if plant.network else model_file(study)
    chlorine = file.chlorine if plant.network else study.chlorine
    chlorine = chlorine.model_copy(update=plant.chlorine.model_dump(exclude_none=True))
    chlorine = with_stand_in(chlorine, study.plant_chemistry)
    draw = np.random.default_rng([plant.seed, _DECAY_STREAM]).uniform(-1, 1)
    file = replace(file, chlorine=chlorine, decay_factor=1 + plant.decay_error * draw)
    return disturbed(file, plant.seed, study.duration) if plant.disturbed else file


def plant_water(study: Study, network: Network) -> Water | None:
    """Errors of decay are drawn into the network's coefficients. Where a law replaces those, its reactants get them."""
    settings = study.plant_chemistry
    water = water_of(settings, network, "chemistry" if settings == study.chemistry else "plant.chemistry")
    if water is None or water.uses_bulk or not (study.plant.decay_error or study.plant.disturbed):
        return water
    stand_in, in_pipes = water.law.first_order_per_s(settings), network.bulk_per_s[network.volume_m3 > 0]
    factors = np.ones((len(water.supplied), 1))
    factors[:-1] = in_pipes.mean() / stand_in if stand_in and in_pipes.size else network.file.decay_factor
    return water._replace(supplied=factors * water.supplied, initial=factors * water.initial)


def delivered_shares(study: Study, edges: Floats) -> Floats:
    """Of its setting, what each booster delivers on average: by interval between `edges`, and by booster."""
    column = {booster.node: j for j, booster in enumerate(study.boosters)}
    shares, latest = np.ones((len(edges) - 1, len(column))), np.ones(len(column))
    for fault in sorted(study.plant.booster_faults, key=lambda fault: fault.at):
        j, after = column[fault.node], np.clip((edges[1:] - fault.at) / np.diff(edges), 0, 1)
        shares[:, j] += after * (fault.share - latest[j])
        latest[j] = fault.share
    return shares.clip(0)
