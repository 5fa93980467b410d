"""The fault test: it keeps the hypotheses up to date, and says which of them the evidence supports."""

from typing import Any, NamedTuple

import numpy as np

from wqopt.arrays import Floats, Ints, Mask
from wqopt.estimation.hypotheses import NONE, RAMP_EVERY_S, RARE, UNMODELLED, USUAL, Fault, catalogue, reached
from wqopt.estimation.kalman import Correction
from wqopt.estimation.likelihood import CLEARLY, CONVINCING, LikelihoodTest, Prior
from wqopt.estimation.parameters import GAIN, INLET, LOCAL, OFFSET, PUMP, Parameters
from wqopt.estimation.signatures import Scene, Signatures
from wqopt.estimation.sites import Sites
from wqopt.support.durations import DAY_S, HOUR_S

_MEMORY_S = 4.0 * DAY_S
"""Evidence fades, so that a slight and lasting error of the model never adds up to a fault."""
_MISPLACED_S = DAY_S / 2
"""Misplaced water can look like a sensor's offset for this long, and like a failed booster for half as long."""
_WRONG_NATS_PER_S = 2 / HOUR_S
"""The evidence that a wrong model's errors give for any change of a parameter, for each sensor but the one that the
change's size can fit exactly."""
_MISFIT = 0.1
"""No hypothesis is exact, so two that fit alike drift apart by up to this share of their evidence."""


class Circumstances(NamedTuple):
    """What bears on the causes' odds, besides their evidence."""

    is_read: Mask
    is_metered: Mask
    """By booster: whether its pump has reported its dose."""
    is_model_wrong: bool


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
        self._is_offset = np.isin(causes.parameter, np.r_[parameters[OFFSET], parameters[INLET]])
        self._test = LikelihoodTest(len(causes.fault), len(parameters), len(sites) + len(parameters[PUMP]))
        self._partners = np.zeros(self._test.size.shape, np.int64)
        self._least, self._most = np.zeros(self._test.size.shape), np.full(self._test.size.shape, np.inf)
        """The range of sizes that is physically possible."""
        self._is_testable = np.ones(len(causes.fault), bool)
        """By cause: whether the last step's circumstances let test doses settle it."""
        self._is_idle = np.zeros(len(causes.fault), bool)
        self._rests_on_the_model = causes.are(Fault.JUMP) & ~np.isin(causes.parameter, parameters[PUMP])

    def predict(self, kept: Floats, elapsed_s: float, idle: Ints) -> None:
        """`idle` are the parameters of supplies that gave no water in that time."""
        self._is_idle = np.isin(self._causes.parameter, idle)
        self._test.predict(kept, float(np.exp(-elapsed_s / _MEMORY_S)))

    def forget(self) -> None:
        """The filter has changed, so the evidence against its old state no longer holds."""
        self._test.is_live[:] = False

    def weigh(self, scene: Scene, done: Correction, signals: Ints) -> None:
        """The filter has just taken the readings of these `signals`."""
        causes, test = self._causes, self._test
        self._end_the_impossible(scene)
        if signals.size:
            self._start(scene)
        test.weigh(done, signals, Signatures(scene, self._parameters, causes, test, self._partners).predictions())
        stuck = np.flatnonzero(causes.are(Fault.STUCK))
        test.by_signal[:, stuck, causes.sensor[stuck]] += np.nan_to_num(scene.repeats)
        so_far = np.maximum(reached(scene.time_s - test.onset_s, 0.0, causes.is_ramp), 1e-9)
        test.size = test.size.clip(self._least / so_far, self._most / so_far)

    def _end_the_impossible(self, scene: Scene) -> None:
        test, stuck, standing = self._test, self._causes.are(Fault.STUCK), self._causes.are(Fault.STANDING)
        test.is_live[:, stuck] &= np.isnan(scene.readings) | ~np.isnan(scene.repeats)
        test.is_live[:, standing] &= scene.time_s - test.onset_s[:, standing] <= scene.standing_s

    def _start(self, scene: Scene) -> None:
        """Any fault may have begun since the last step, except in a supply that has given no water."""
        causes, test, before_s = self._causes, self._test, scene.time_s - scene.elapsed_s
        present, is_read = scene.theta[causes.parameter], ~np.isnan(scene.readings)
        is_due = ~causes.is_ramp | (scene.time_s // RAMP_EVERY_S > before_s // RAMP_EVERY_S)
        is_due[causes.are(Fault.STUCK)] = ~np.isnan(scene.repeats)
        is_due[causes.are(Fault.STANDING)] = scene.standing_s > 0
        is_due[causes.are(Fault.SWAPPED)] = is_read & (is_read.sum() > 1)
        is_known = [causes.are(Fault.DEAD), causes.are(Fault.MENDED), causes.deviation == 0]
        sizes = np.select(is_known, [-present, 1 - present, 1.0], 0.0)
        onsets, due = test.start(np.flatnonzero(is_due & ~self._is_idle), before_s, Prior(sizes, causes.deviation))

        is_bounded = [causes.are(Fault.JUMP), causes.are(Fault.OTHER_WATER)]
        least = np.select(is_bounded, [self._parameters.lowest[causes.parameter] - present, -1.0], -np.inf)
        most = np.where(causes.are(Fault.JUMP), self._parameters.highest[causes.parameter] - present, np.inf)
        self._least[onsets, due], self._most[onsets, due] = least[due], most[due]
        swaps = causes.are(Fault.SWAPPED)[due]
        self._partners[onsets[swaps], due[swaps]] = _likeliest_partners(scene)[causes.sensor[due[swaps]]]
        # A sensor that no longer shows the model's water no longer shows that water's local error either.
        blind = causes.are(Fault.BLOCKED, Fault.STUCK, Fault.SWAPPED, Fault.NO_CHLORINE)[due]
        for which, sensors in ((blind, causes.sensor[due]), (swaps, self._partners[onsets, due])):
            local = self._parameters[LOCAL][sensors[which]]
            test.taken_up[onsets[which], due[which], local] = scene.theta[local]

    def findings(self, now: float, circumstances: Circumstances) -> list[Finding]:
        """The best explanation of the readings, then the best of those that it leaves unexplained, and so on."""
        log_odds, by_signal = self._log_odds(now, circumstances), self._test.by_signal
        self._is_testable[:] = ~(self._rests_on_the_model & circumstances.is_model_wrong)
        found: list[Finding] = []
        for _ in range(by_signal.shape[2]):  # each finding takes one signal at least
            evidence = self._evidence(by_signal)
            odds = evidence + log_odds
            best = np.unravel_index(odds.argmax(), odds.shape)
            if odds[best] < CONVINCING:
                break
            explained, leader = by_signal[best], self._hypothesis(best, now)
            rivals, alike = (self._rivals(best, scores, explained, now) for scores in (odds, evidence))
            is_explained = explained >= explained.sum() / len(explained) - 1e-9
            is_settled = not rivals and not self._may_be_the_water(leader, best[1], circumstances)
            found.append(Finding(leader, rivals, alike, np.flatnonzero(is_explained), is_settled))
            by_signal = np.where(is_explained, np.minimum(by_signal, 0), by_signal)
        return found

    def _evidence(self, by_signal: Floats) -> Floats:
        """By onset and cause. Sensors downstream cannot convict a booster that its own sensor shows to work."""
        causes, total = self._causes, by_signal.sum(axis=2)
        at_own_sensor = by_signal[:, np.arange(len(causes.sensor)), causes.sensor]
        is_acquitted = self._is_loss & (causes.sensor != NONE) & (at_own_sensor < total) & (at_own_sensor != 0)
        return np.where(self._test.is_live, np.where(is_acquitted, at_own_sensor, total), -np.inf)

    def _may_be_the_water(self, leader: Hypothesis, cause: Any, circumstances: Circumstances) -> bool:
        """Whether the model could have misplaced some water in just this way, although no hypothesis says so."""
        if leader.fault == Fault.SWAPPED:
            return not np.isin([leader.sensor, leader.partner], self._sites.own).any()  # only a dose marks the water
        if self._is_offset[cause]:
            return leader.age_s < _MISPLACED_S
        shows_only_downstream = self._is_loss[cause] and not np.r_[circumstances.is_read, False][leader.sensor]
        return leader.fault in UNMODELLED or (shows_only_downstream and leader.age_s < _MISPLACED_S / 2)

    @property
    def _is_loss(self) -> Mask:
        """By cause: whether it says that a booster's chlorine does not reach the water as it should."""
        return np.isin(self._causes.parameter, self._parameters[GAIN]) & ~self._causes.are(Fault.MENDED)

    def _log_odds(self, now: float, circumstances: Circumstances) -> Floats:
        """The catalogue's, by onset and cause, with what depends on the circumstances."""
        causes, gains, is_loss = self._causes, self._parameters[GAIN], self._is_loss
        is_metered = np.isin(causes.parameter, gains[circumstances.is_metered])

        # Most boosters fail at the pump, whose meter would show it.
        log_odds = causes.log_odds + is_loss * np.where(is_metered, -2 * USUAL, 2 * USUAL)
        if circumstances.is_model_wrong:
            age_s, sensors = now - self._test.onset_s, max(circumstances.is_read.sum() - 1, 0)
            of_errors = self._rests_on_the_model * _WRONG_NATS_PER_S * sensors * age_s
            log_odds = log_odds - of_errors + RARE * causes.are(Fault.DEAD, Fault.SWAPPED)
        # Equipment mostly fails low, whereas water that comes back to be dosed again often reads high.
        return log_odds + 2 * RARE * ((self._is_offset | is_loss) & (self._test.size > 0))

    def _rivals(self, best: tuple[Any, ...], scores: Floats, explained: Floats, now: float) -> list[Hypothesis]:
        """For each other thing that could be blamed nearly as well for the same readings: its best hypothesis."""
        subjects = self._subjects()
        margin = CLEARLY + _MISFIT * max(explained.sum() - CONVINCING, 0)
        overlap = np.minimum(self._test.by_signal, explained) @ (explained > 0)
        is_rival = (scores > scores[best] - margin) & (subjects != subjects[best]) & (overlap > explained.sum() / 2)
        in_order = sorted(zip(*np.nonzero(is_rival), strict=True), key=scores.item)
        return [self._hypothesis(place, now) for place in {subjects[place]: place for place in in_order}.values()]

    def _subjects(self) -> Ints:
        """By onset and cause: a number for what is blamed. Two faults of one sensor or one booster are not rivals."""
        causes, count = self._causes, len(self._sites)
        pair = count * np.minimum(causes.sensor, self._partners) + np.maximum(causes.sensor, self._partners)
        kinds = [(causes.parameter != NONE) & ~self._is_offset, causes.are(*UNMODELLED), causes.are(Fault.SWAPPED)]
        return np.select(kinds, [-1 - causes.parameter, count + causes.sensor, 2 * count + pair], causes.sensor)

    def _hypothesis(self, place: tuple[Any, ...], now: float) -> Hypothesis:
        causes, test, cause = self._causes, self._test, place[1]
        return Hypothesis(
            fault=Fault(causes.fault[cause]),
            parameter=int(causes.parameter[cause]),
            sensor=int(causes.sensor[cause]),
            partner=int(self._partners[place]) if causes.fault[cause] == Fault.SWAPPED else NONE,
            age_s=now - float(test.onset_s[place]),
            is_ramp=bool(causes.is_ramp[cause]),
            size=float(test.size[place]),
            size_variance=float(test.size_variance[place]),
            taken_up=test.taken_up[place].copy(),
            evidence=float(test.by_signal[place].sum()),
        )

    def suspected_rises(self) -> Floats:
        """By parameter: the largest jump upwards that has clear evidence, although it may not yet be convincing."""
        causes, rises = self._causes, np.zeros(len(self._parameters))
        is_suspected = (self._test.evidence > CLEARLY) & causes.are(Fault.JUMP) & ~causes.is_ramp
        np.maximum.at(rises, causes.parameter, np.where(is_suspected, self._test.size, 0.0).max(axis=0))
        return rises

    def suspicions(self) -> Floats:
        """By booster: the most evidence that it, or its own sensor, does not respond to its dose.

        There is none once other water explains that sensor clearly better, since more test doses would add nothing.
        """
        causes, parameters = self._causes, self._parameters
        most, of_other_water = self._evidence(self._test.by_signal).max(axis=0), np.full(len(self._sites) + 1, -np.inf)
        np.maximum.at(of_other_water, causes.sensor[causes.are(*UNMODELLED)], most[causes.are(*UNMODELLED)])
        most = np.where(most < of_other_water[causes.sensor] - CLEARLY, 0, most) + np.minimum(causes.log_odds, 0)
        of_booster = (causes.parameter == parameters[GAIN][:, None]) | (causes.parameter == parameters[PUMP][:, None])
        of_sensor = (causes.sensor == self._sites.own[:, None]) & causes.are(Fault.BLOCKED, Fault.STUCK, Fault.SWAPPED)
        concerns_it = ((of_booster & ~causes.is_ramp) | of_sensor) & self._is_testable
        return np.where(concerns_it, most, -np.inf).max(axis=1, initial=-np.inf)

    def unproven_s(self, now: float) -> Floats:
        """By booster: for how long it could have been dead, for all that the readings show."""
        dead = self._causes.are(Fault.DEAD)
        is_possible = self._test.evidence[:, dead] > -CLEARLY
        return np.where(is_possible, now - self._test.onset_s[:, dead], 0.0).max(axis=0)

    def saved(self) -> dict[str, Any]:
        return {"test": self._test.saved(), "partners": self._partners, "least": self._least, "most": self._most}

    def restore(self, saved: dict[str, Any]) -> None:
        if saved["partners"].shape != self._partners.shape:
            return  # the evidence was for other hypotheses, and is gathered anew
        self._test.restore(saved["test"])
        self._partners, self._least, self._most = saved["partners"], saved["least"], saved["most"]


def _likeliest_partners(scene: Scene) -> Ints:
    """By sensor: the other with which an exchange of readings would fit the model best."""
    misses = (scene.readings[:, None] - scene.modelled) ** 2
    misses = np.nan_to_num(misses + misses.T, nan=np.inf)
    np.fill_diagonal(misses, np.inf)
    return misses.argmin(axis=1) if misses.size else np.zeros(0, np.int64)
