"""The plant without dosing, which every run is measured against."""

from wqopt.plant.plant import Plant
from wqopt.results.tally import Tally
from wqopt.study.study import Study


class Undosed:
    """It is simulated once, however many controllers are compared."""

    def __init__(self, plant: Plant, study: Study) -> None:
        self._plant, self._study = plant.restarted(), study
        self._tally = Tally(plant.network, study.band, study.record_every, study.warm_up)
        self._ends_s: list[float] = []

    def advance(self, end_s: float) -> None:
        if end_s > self._plant.time_s:
            self._tally.add(self._plant.advance({}, end_s))
            self._ends_s.append(end_s)

    def tally(self, end_s: float) -> Tally:
        """Up to a time. If a run stopped sooner than an earlier one did, that part is simulated again."""
        if end_s == self._tally.end_s:
            return self._tally
        shorter = Undosed(self._plant, self._study)
        for time_s in [*(time_s for time_s in self._ends_s if time_s < end_s), end_s]:
            shorter.advance(time_s)
        return shorter.tally(end_s)
