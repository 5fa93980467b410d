"""An open project's controls and rules: which links they switch, and when; and holding a link against them."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

from wqopt.network.project import EN, Project
from wqopt.support.durations import DAY_S

_NO_STATUS, _NO_SETTING = 0, -1e10
"""EPANET's codes for them. A rule's action that has neither does nothing."""


class _Action(NamedTuple):
    """Of a rule."""

    rule: int
    link: int
    write: Callable[[int, float], None]
    status: int
    setting: float


class Controls:
    """Links are given by EPANET's indices, and times in seconds on the file's clock."""

    def __init__(self, project: Project) -> None:
        self._api: Any = project.api
        self._holds: dict[int, tuple[int, list[Callable[[], None]]]] = {}
        """By link: until when, and what puts its controls back."""

    @cached_property
    def _simple(self) -> dict[int, tuple[int, int, float, int, float]]:
        """The type, link, setting, node and level of each."""
        return {i + 1: tuple(self._api.getcontrol(i + 1)) for i in range(self._api.getcount(EN.EN_CONTROLCOUNT))}

    @cached_property
    def _actions(self) -> list[_Action]:
        api, actions = self._api, []
        for rule in range(1, api.getcount(EN.EN_RULECOUNT) + 1):
            _, thens, elses, _ = api.getrule(rule)
            clauses = (thens, api.getthenaction, api.setthenaction), (elses, api.getelseaction, api.setelseaction)
            for count, read, write in clauses:
                for number in range(1, count + 1):
                    link, status, setting = read(rule, number)
                    actions.append(_Action(rule, link, partial(write, rule, number, link), status, setting))
        return actions

    def timed_between(self, start_s: float, end_s: float) -> set[int]:
        """The links whose controls or rules name a time after the start, and up to the end."""
        clock_s = self._api.gettimeparam(EN.EN_STARTTIME) + start_s

        def is_within(time_s: float, is_daily: bool) -> bool:
            wait_s = (time_s - clock_s) % DAY_S if is_daily else time_s - start_s
            return 0 < wait_s <= end_s - start_s

        return {link for link, time_s, is_daily in self._times() if is_within(time_s, is_daily)}

    def _times(self) -> Iterator[tuple[int, float, bool]]:
        """Each link, a time that is named for it, and whether that is a time of day."""
        for kind, link, _, node, time_s in self._simple.values():
            if not node:
                yield link, time_s, kind == EN.EN_TIMEOFDAY
        for action in self._actions:
            for number in range(1, self._api.getrule(action.rule)[0] + 1):
                _, _, _, variable, _, _, time_s = self._api.getpremise(action.rule, number)
                if variable in (EN.EN_R_TIME, EN.EN_R_CLOCKTIME):
                    yield action.link, time_s, variable == EN.EN_R_CLOCKTIME

    def hold(self, link: int, until_s: int) -> None:
        """Suspend a link's level and pressure controls, its rules and its speed pattern. Timer controls still act."""
        if link not in self._holds:
            undo = [*self._suspend_controls(link), *self._suspend_rules(link), *self._suspend_pattern(link)]
            self._holds[link] = until_s, undo

    def _suspend_controls(self, link: int) -> Iterator[Callable[[], None]]:
        api = self._api
        for index, control in self._simple.items():
            _, switched, _, node, _ = control
            if switched != link or not node:
                continue
            was_enabled = api.getcontrolenabled(index)
            if api.getnodetype(node) == EN.EN_JUNCTION:
                # EPANET obeys a control on a junction's pressure even when it is disabled, unless it has no link.
                api.setcontrol(index, 0, 0, 0.0, 0, 0.0)
                yield partial(api.setcontrol, index, *control)
            api.setcontrolenabled(index, 0)
            yield partial(api.setcontrolenabled, index, was_enabled)

    def _suspend_rules(self, link: int) -> Iterator[Callable[[], None]]:
        for action in self._actions:
            if action.link == link:
                action.write(_NO_STATUS, _NO_SETTING)
                yield partial(action.write, action.status, action.setting)

    def _suspend_pattern(self, link: int) -> Iterator[Callable[[], None]]:
        api = self._api
        if api.getlinktype(link) == EN.EN_PUMP:
            pattern = api.getlinkvalue(link, EN.EN_LINKPATTERN)
            api.setlinkvalue(link, EN.EN_LINKPATTERN, 0)
            yield partial(api.setlinkvalue, link, EN.EN_LINKPATTERN, pattern)

    @property
    def next_release_s(self) -> float:
        return min((until_s for until_s, _ in self._holds.values()), default=float("inf"))

    def release(self, by_s: float = float("inf")) -> None:
        """End the holds that are over by a time."""
        for link in [link for link, (until_s, _) in self._holds.items() if until_s <= by_s]:
            for undo in self._holds.pop(link)[1]:
                undo()
