"""The network that the plant plays, which may differ from the controller's model."""

from dataclasses import replace

import numpy as np

from wqopt.arrays import Floats
from wqopt.network.disturbance import disturbed
from wqopt.network.file import NetworkFile
from wqopt.network.loading import model_file
from wqopt.study.study import Study

_DECAY_STREAM = 2**31  # of random numbers; those of the demands are numbered by pattern period


def plant_file(study: Study) -> NetworkFile:
    """The plant's own file or the model's, with the plant's chlorine and its random draws."""
    plant = study.plant
    file = NetworkFile.load(plant.network, study.encoding) if plant.network else model_file(study)
    chlorine = file.chlorine.model_copy(update=plant.chlorine.model_dump(exclude_none=True))
    draw = np.random.default_rng([plant.seed, _DECAY_STREAM]).uniform(-1, 1)
    file = replace(file, chlorine=chlorine, decay_factor=1 + plant.decay_error * draw)
    return disturbed(file, plant.seed, study.duration) if plant.disturbed else file


def delivered_shares(study: Study, edges: Floats) -> Floats:
    """Of its setting, what each booster delivers on average: by interval between `edges`, and by booster."""
    column = {booster.node: j for j, booster in enumerate(study.boosters)}
    shares, latest = np.ones((len(edges) - 1, len(column))), np.ones(len(column))
    for fault in sorted(study.plant.booster_faults, key=lambda fault: fault.at):
        j, after = column[fault.node], np.clip((edges[1:] - fault.at) / np.diff(edges), 0, 1)
        shares[:, j] += after * (fault.share - latest[j])
        latest[j] = fault.share
    return shares.clip(0)
