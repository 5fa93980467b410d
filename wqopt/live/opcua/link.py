"""The service's link to a server. What goes wrong with it is a LinkError, and the next call connects anew."""

import math
from collections.abc import Callable, Coroutine, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.sync import ThreadLoop

from wqopt.errors import InputError, WqoptError
from wqopt.live.opcua import variants
from wqopt.live.opcua.addresses import Addresses, Located
from wqopt.live.opcua.login import client_for, without_secrets
from wqopt.live.opcua.session import Session
from wqopt.study.live import Live
from wqopt.tables.status_codes import LOCAL_OVERRIDE, reservation

_SERVER_TIME = ua.NodeId(ua.ObjectIds.Server_ServerStatus_CurrentTime)
_WRITE_ONLY = "BadNotReadable", "BadUserAccessDenied"
_BEATS = 100  # fits any PLC's integers, and is even, so that a Boolean goes on toggling


class LinkError(WqoptError):
    pass


class Sample(NamedTuple):
    value: Any = None
    fault: str = ""
    """Why the value cannot be believed. It completes a sentence that starts with the tag."""
    changed: datetime | None = None
    """When the value last changed."""
    confirmed: datetime | None = None
    """When the server last knew it to be right."""
    status: str = ""


class Reading(NamedTuple):
    samples: dict[str, Sample]
    server_time: datetime | None = None


class Link:
    def __init__(self, live: Live, pins: Path, inputs: Sequence[str], doses: Sequence[str]) -> None:
        """If there are tags for `doses`, the study's heartbeat is written too."""
        self._live, self._addresses, self._inputs = live, Addresses(pins, live.source or ""), inputs
        self._heartbeat = live.heartbeat or ""
        self._written = dict.fromkeys(doses, variants.REAL) | ({self._heartbeat: variants.COUNTERS} if doses else {})
        """The types that suit each tag."""
        self._loop = ThreadLoop(None)  # each request has its own time-out
        self._loop.daemon = True
        self._loop.start()
        self._session: Session | None = None
        self._known_types: dict[Any, Any] = {}
        """By node, until the link is lost or a value is refused."""

    def check(self) -> None:
        """Raise an InputError for a tag that has never been found, or that cannot take what is to be written."""
        self._call(self._check)

    def read(self) -> Reading:
        return self._call(self._read)

    def write(self, doses: Mapping[str, float]) -> dict[str, str]:
        """The doses, and the next beat if all were taken. Return what is wrong, by tag."""
        return self._call(self._write, doses)

    def close(self) -> None:
        self._disconnect()
        self._loop.stop()

    def _call(self, work: Callable[..., Coroutine[Any, Any, Any]], *arguments: Any) -> Any:
        try:
            if self._session is None:
                self._session = Session(self._loop.post(client_for(self._live)))
                self._loop.post(self._session.connect())
            return self._loop.post(work(self._session, *arguments))
        except Exception as error:
            self._disconnect()
            if isinstance(error, WqoptError):
                raise
            raise LinkError(f"There is no link to {self._live.source}: {without_secrets(error)}") from None

    def _disconnect(self) -> None:
        session, self._session, self._known_types = self._session, None, {}
        if session is not None:
            with suppress(Exception):
                self._loop.post(session.disconnect())

    async def _check(self, session: Session) -> None:
        located = await self._addresses.locate(session, [*self._inputs, *self._written], is_strict=True)
        _, unfit = await self._types(session, located)
        for tag, fault in unfit.items():
            raise InputError(f"Tag {tag} {fault}.")

    async def _read(self, session: Session) -> Reading:
        nodes, faults = await self._addresses.locate(session, [*self._inputs, *self._written])
        tags = [tag for tag in self._inputs if tag in nodes]
        *answers, clock = await session.read([*(nodes[tag] for tag in tags), _SERVER_TIME])
        samples = {tag: _sample(answer) for tag, answer in zip(tags, answers, strict=True)}
        samples |= {tag: Sample(fault=fault) for tag, fault in faults.items() if tag in self._inputs}
        return Reading(samples, in_utc(_sample(clock).value))

    async def _types(self, session: Session, located: Located) -> tuple[dict[str, Any], dict[str, str]]:
        """Of the tags that are written: their types, and what makes any unfit."""
        types, unfit = {}, {}
        owners: dict[Any, str] = {}
        for tag in (tag for tag in self._written if tag in located.nodes):
            node, use = located.nodes[tag], "the heartbeat" if tag == self._heartbeat else "a dose"
            try:
                types[tag] = self._known_types.get(node) or await variants.type_for(session, node, self._written[tag])
            except ua.uaerrors.BadAttributeIdInvalid:
                unfit[tag] = f"is not a variable, so it cannot take {use}"
                continue
            if types[tag] not in self._written[tag]:
                unfit[tag] = f"is of the type {types[tag].name}, so it cannot take {use}"
            elif owners.setdefault(node, tag) != tag:
                unfit[tag] = f"is the same variable as {owners[node]}"
            else:
                self._known_types[node] = types[tag]
        return types, unfit

    async def _write(self, session: Session, doses: Mapping[str, float]) -> dict[str, str]:
        """The tags are located again, since the decision took time. If one is in doubt, none is written."""
        located = await self._addresses.locate(session, list(self._written))
        types, unfit = await self._types(session, located)
        if faults := located.faults | unfit:
            return faults

        async def put(values: Mapping[str, float]) -> dict[str, str]:
            nodes = [located.nodes[tag] for tag in values]
            answers = await session.write(nodes, [variants.variant(values[tag], types[tag]) for tag in values])
            outcomes = zip(values.items(), answers, await session.read(nodes), strict=True)
            refusals = {tag: _refusal(value, answer, back) for (tag, value), answer, back in outcomes}
            if any(refusals.values()):
                self._known_types = {}
            return {tag: f"refuses its value ({status})" for tag, status in refusals.items() if status}

        if refused := await put(doses):
            return refused
        beat = _sample((await session.read([located.nodes[self._heartbeat]]))[0]).value
        is_number = isinstance(beat, int | float) and math.isfinite(beat)
        return await put({self._heartbeat: (int(beat) + 1) % _BEATS if is_number else 0})


def _doubt(status: Any) -> str:
    """Empty for a status that says that a value is the true one."""
    if status.is_good():
        return reservation(status.value)
    return ua.StatusCode(status.value >> 16 << 16).name  # asyncua knows no code by name that has further bits


def _sample(answer: Any) -> Sample:
    value, doubt = answer.Value.Value if answer.Value else None, _doubt(answer.StatusCode)
    fault = doubt and f"has the status {doubt}" + (f", and reads {value:.3g}" if isinstance(value, float) else "")
    if isinstance(value, ua.ExtensionObject) or hasattr(value, "__dataclass_fields__"):
        fault = "is a whole structure. Name one of its members, as in Analyser.PV"
    return Sample(value, fault, in_utc(answer.SourceTimestamp), in_utc(answer.ServerTimestamp), doubt)


def _refusal(written: float, answer: Any, read_back: Any) -> str:
    """A value that reads back at a limit was taken if it is that very value, as a dose of zero may be."""
    if doubt := _doubt(answer):
        return doubt
    doubt, value = _doubt(read_back.StatusCode), _sample(read_back).value
    if doubt in _WRITE_ONLY:
        return ""
    is_as_written = isinstance(value, int | float) and math.isclose(value, written, rel_tol=1e-6, abs_tol=1e-9)
    return "" if is_as_written and doubt != LOCAL_OVERRIDE else doubt


def in_utc(time: Any) -> datetime | None:
    """None for anything that is not a time."""
    if not isinstance(time, datetime):
        return None
    return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
