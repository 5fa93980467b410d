"""What a control room would see of the plant's hydraulics: the present, with noise and gaps."""

from collections.abc import Sequence

import numpy as np

from wqopt.arrays import Floats, Ints
from wqopt.network.model import PUMP, Hydraulics, Network
from wqopt.study.plant import TelemetrySettings

_STREAM = 2**31 + 3  # of random numbers


class Instruments:
    def __init__(self, network: Network, boosters: Sequence[str], settings: TelemetrySettings, seed: int) -> None:
        self._network, self._boosters, self._settings, self._seed = network, boosters, settings, seed
        tanks = network.tank_ids if settings.tanks is None else settings.tanks
        self._tanks = network.tank_numbers(tanks, "telemetry.tanks")
        self._links = network.switched if settings.links is None else network.links(settings.links, "telemetry.links")
        self._meters: Ints = np.flatnonzero((network.link_kind == PUMP) | (network.supply_sign != 0))
        if settings.meters is not None:
            self._meters = network.links(settings.meters, "telemetry.meters")

    def read(self, hydraulics: Hydraulics, time_s: float, given: Floats | None) -> dict[str, dict[str, float]]:
        """Arguments for `Controller.step`. `given` is each booster's mean dose since the last one, if there was one."""
        network, settings = self._network, self._settings
        random, period = np.random.default_rng([self._seed, _STREAM, int(time_s)]), int(hydraulics.period_at(time_s))
        levels = network.tank_levels_m(network.tanks_at(hydraulics, time_s))[self._tanks]
        flows = 1000 * hydraulics.flow[period, self._meters]
        given = np.full(len(self._boosters), np.nan) if given is None else given
        signals = {
            "levels": (
                "levels_m",
                [network.tank_ids[tank] for tank in self._tanks],
                random.normal(levels, settings.level_noise_m),
            ),
            "link-states": (
                "is_open",
                [network.link_ids[k] for k in self._links],
                hydraulics.is_open[period, self._links],
            ),
            "flows": (
                "flows_l_per_s",
                [network.link_ids[k] for k in self._meters],
                flows * random.normal(1, settings.flow_noise, len(flows)),
            ),
            "given": ("given", self._boosters, given * random.normal(1, settings.flow_noise, len(given))),
        }
        arguments = {}
        for signal, (argument, names, values) in signals.items():
            arrived = random.random(len(names)) >= settings.gaps
            if signal in settings.signals:
                entries = zip(names, values.tolist(), arrived, strict=True)
                arguments[argument] = {name: value for name, value, is_there in entries if is_there}
        return arguments
