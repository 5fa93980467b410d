"""The fault test: it keeps the hypotheses up to date, and says which of them the evidence supports."""

import math
from typing import Any, NamedTuple

import numpy as np

from wqopt.arrays import Floats, Ints, Mask
from wqopt.estimation.hypotheses import (
    LIKELY,
    NONE,
    RARE,
    UNMODELLED,
    WRONG_NATS_PER_S,
    Fault,
    Kinds,
    catalogue,
    reached,
)
from wqopt.estimation.kalman import Correction
from wqopt.estimation.likelihood import CLEARLY, CONVINCING, LikelihoodTest
from wqopt.estimation.onsets import Onsets
from wqopt.estimation.parameters import PUMP, Parameters
from wqopt.estimation.signatures import Scene, Signatures
from wqopt.estimation.sites import Sites
from wqopt.support.durations import DAY_S, HOUR_S

MEMORY_S = 4.0 * DAY_S
"""Evidence fades, so that a slight and lasting error of the model never adds up to a fault."""
_MISPLACED_S = DAY_S / 2
"""Misplaced water can look like a sensor's offset for this long, and like a failed booster for half as long."""


class Hypothesis(NamedTuple):
    fault: Fault
    parameter: int
    sensor: int
    partner: int
    """The other sensor of a swapped pair."""
    age_s: float
    is_ramp: bool
    size: float
    size_variance: float
    taken_up: Floats
    evidence: float

    def reached(self, delay_s: Floats | float = 0.0) -> Floats:
        return reached(np.array(self.age_s), delay_s, np.array(self.is_ramp))

    @property
    def change(self) -> float:
        """By how much its parameter has changed so far."""
        return self.size * float(self.reached())

    @property
    def direction(self) -> Floats:
        """In which the filter's θ is wrong, for each unit of the fault's size."""
        return self.reached() * (np.arange(len(self.taken_up)) == self.parameter) - self.taken_up


class Finding(NamedTuple):
    best: Hypothesis
    rivals: list[Hypothesis]
    """The other causes that explain the same readings about as well."""
    less_likely: list[Hypothesis]
    """Those that would be rivals, but for their odds beforehand."""
    signals: Ints
    """Those whose readings it explains."""
    is_settled: bool
    """Whether it is clear what has happened, and the filter can take that in."""


class FaultTest:
    def __init__(self, parameters: Parameters, sites: Sites) -> None:
        self._parameters, self._sites = parameters, sites
        self._causes = causes = catalogue(parameters, sites)
        self._is = Kinds.of(causes, parameters, sites)
        self._signatures = Signatures(parameters, causes)
        self._test = LikelihoodTest(len(causes.fault), len(parameters), len(sites) + len(parameters[PUMP]))
        self._onsets = Onsets(self._test, causes, self._is, parameters)
        self._metered_s = np.full(len(sites.own), -np.inf)
        """When each booster's pump last reported its dose."""

    def predict(self, kept: Floats, elapsed_s: float, is_idle: Mask) -> None:
        """`is_idle` is by parameter: whether it is of a supply that gave no water in that time."""
        self._onsets.is_idle = is_idle
        self._test.predict(kept, math.exp(-elapsed_s / MEMORY_S))

    def forget(self) -> None:
        """The filter has changed, so the evidence against its old state no longer holds."""
        self._test.is_live[:] = False

    def weigh(self, scene: Scene, done: Correction, signals: Ints, is_model_wrong: bool) -> None:
        """The filter has just taken the readings of these `signals`."""
        test, onsets = self._test, self._onsets
        onsets.end_the_impossible(scene)
        if not signals.size:
            return
        onsets.start(scene)
        test.weigh(done, signals, self._signatures.predictions(scene, test, onsets.partners))
        test.by_signal[:, self._is.stuck, np.arange(len(self._sites))] += np.fmax(scene.repeats, 0)
        test.drift += self._drift(scene, is_model_wrong)
        onsets.keep_sizes_possible(scene.time_s)
        self._metered_s[signals[np.count_nonzero(~np.isnan(scene.readings)) :] - len(self._sites)] = scene.time_s

    def _drift(self, scene: Scene, is_model_wrong: bool) -> Floats:
        """By cause: the evidence that the model's errors could have given in this step, for an hour at most.

        A wrong model, or one that has only just started, gives some for any change of a parameter. It does so at each
        sensor but the one that the change's size can fit exactly.
        """
        causes, is_read = self._causes, ~np.isnan(scene.readings)
        nats_per_s = causes.drift_nats_per_s * np.append(is_read, False)[causes.sensor]
        if is_model_wrong or scene.time_s <= _MISPLACED_S:
            nats_per_s += self._is.by_the_model * WRONG_NATS_PER_S * max(int(is_read.sum()) - 1, 0)
        return nats_per_s * min(scene.elapsed_s, HOUR_S)

    def findings(self, now: float, is_read: Mask) -> list[Finding]:
        """The best explanation of the readings, then the best of those that it leaves unexplained, and so on."""
        log_odds, by_signal = self._log_odds(), self._test.by_signal
        found: list[Finding] = []
        for _ in range(by_signal.shape[2]):  # each finding takes one signal at least
            evidence = self._evidence(by_signal)
            odds = evidence + log_odds
            best = np.unravel_index(odds.argmax(), odds.shape)
            if odds[best] < CONVINCING:
                break
            explained, leader = by_signal[best], self._hypothesis(best, now)
            rivals, alike = (self._rivals(best, scores, now) for scores in (odds, evidence))
            is_explained = explained >= min(explained.mean(), explained.max())
            is_settled = not rivals and not self._may_be_the_water(leader, best[1], is_read)
            found.append(Finding(leader, rivals, alike, np.flatnonzero(is_explained), is_settled))
            by_signal = np.where(is_explained, np.minimum(by_signal, 0), by_signal)
        return found

    def _evidence(self, by_signal: Floats) -> Floats:
        """By onset and cause. Sensors downstream cannot convict a booster that its own sensor shows to work."""
        causes, total = self._causes, by_signal.sum(axis=2)
        at_own_sensor = by_signal[:, np.arange(len(causes.sensor)), causes.sensor]
        is_acquitted = self._is.loss & (causes.sensor != NONE) & (at_own_sensor != 0)
        evidence = np.where(is_acquitted, np.minimum(at_own_sensor, total), total)
        return np.where(self._test.is_live, evidence, -np.inf)

    def _may_be_the_water(self, leader: Hypothesis, cause: Any, is_read: Mask) -> bool:
        """Whether the model could have misplaced some water in just this way, although no hypothesis says so."""
        if leader.fault == Fault.SWAPPED:
            return not np.isin([leader.sensor, leader.partner], self._sites.own).any()  # only a dose marks the water
        shows_only_downstream = self._is.loss[cause] and not np.r_[is_read, False][leader.sensor]
        doubted_s = _MISPLACED_S * (self._is.offset[cause] + shows_only_downstream / 2)
        return leader.fault in UNMODELLED or leader.age_s < doubted_s

    def _log_odds(self) -> Floats:
        """The catalogue's, by onset and cause, with what depends on the circumstances."""
        kinds, log_odds = self._is, self._causes.log_odds - self._test.drift
        # Most boosters fail at the pump, whose meter would have shown it.
        metered_s = np.where(kinds.loss_at, self._metered_s[:, None], -np.inf).max(axis=0, initial=-np.inf)
        is_metered = metered_s > self._test.onset_s
        log_odds += RARE * is_metered
        log_odds[:, kinds.dead] += LIKELY * ~is_metered[:, kinds.dead]
        # Equipment mostly fails low, whereas water that comes back to be dosed again often reads high.
        return log_odds + 2 * RARE * ((kinds.offset | kinds.loss) & (self._test.size > 0))

    def _rivals(self, best: tuple[Any, ...], scores: Floats, now: float) -> list[Hypothesis]:
        """For each other thing that could be blamed nearly as well: its best hypothesis."""
        subjects = self._subjects()
        is_rival = (scores > scores[best] - CLEARLY) & (subjects != subjects[best])
        in_order = sorted(zip(*np.nonzero(is_rival), strict=True), key=scores.item)
        return [self._hypothesis(place, now) for place in {subjects[place]: place for place in in_order}.values()]

    def _subjects(self) -> Ints:
        """By onset and cause: a number for what is blamed. Two faults of one sensor or one booster are not rivals."""
        causes, count, partners = self._causes, len(self._sites), self._onsets.partners
        pair = count * np.minimum(causes.sensor, partners) + np.maximum(causes.sensor, partners)
        kinds = [(causes.parameter != NONE) & ~self._is.offset, self._is.unmodelled, causes.are(Fault.SWAPPED)]
        return np.select(kinds, [-1 - causes.parameter, count + causes.sensor, 2 * count + pair], causes.sensor)

    def _hypothesis(self, place: tuple[Any, ...], now: float) -> Hypothesis:
        causes, test, cause = self._causes, self._test, place[1]
        return Hypothesis(
            fault=Fault(causes.fault[cause]),
            parameter=int(causes.parameter[cause]),
            sensor=int(causes.sensor[cause]),
            partner=int(self._onsets.partners[place]) if causes.fault[cause] == Fault.SWAPPED else NONE,
            age_s=now - float(test.onset_s[place]),
            is_ramp=bool(causes.is_ramp[cause]),
            size=float(test.size[place]),
            size_variance=float(test.size_variance[place]),
            taken_up=test.taken_up[place].copy(),
            evidence=float(test.by_signal[place].sum()),
        )

    def suspected_rises(self) -> Floats:
        """By parameter: the largest jump upwards that has clear evidence, although it may not yet be convincing."""
        rises, is_suspected = np.zeros(len(self._parameters)), (self._test.evidence > CLEARLY) & self._is.step
        if is_suspected.any():
            np.maximum.at(rises, self._causes.parameter, np.where(is_suspected, self._test.size, 0.0).max(axis=0))
        return rises

    def suspicions(self, least_change: float) -> Floats:
        """By booster: the most evidence that its gain has changed by so much, or that its sensor misses its dose.

        There is none once other water explains that sensor clearly better, since more test doses would add nothing.
        """
        causes, kinds, evidence = self._causes, self._is, self._evidence(self._test.by_signal)
        of_other_water = np.full(len(self._sites) + 1, -np.inf)
        np.maximum.at(of_other_water, causes.sensor[kinds.unmodelled], evidence.max(axis=0)[kinds.unmodelled])
        is_open = (evidence >= of_other_water[causes.sensor] - CLEARLY) & (abs(self._test.size) > least_change)
        most = np.where(is_open, evidence + np.minimum(self._log_odds(), 0), -np.inf).max(axis=0)
        return np.where(kinds.shown_by_dosing, most, -np.inf).max(axis=1, initial=-np.inf)

    def unproven_s(self, now: float) -> Floats:
        """By booster: for how long it could have been dead, for all that the readings show."""
        is_possible = self._test.evidence[:, self._is.dead] > -CLEARLY
        return ((now - self._test.onset_s[:, self._is.dead]) * is_possible).max(axis=0)

    def saved(self) -> dict[str, Any]:
        return {"test": self._test.saved(), "metered_s": self._metered_s, **self._onsets.saved()}

    def restore(self, saved: dict[str, Any]) -> None:
        if saved["partners"].shape != self._onsets.partners.shape:
            return  # the evidence was for other hypotheses, and is gathered anew
        self._test.restore(saved["test"])
        self._onsets.restore(saved)
        self._metered_s = saved.get("metered_s", self._metered_s)
