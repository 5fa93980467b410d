"""From tags to the server's nodes. A tag is searched for once, and from then on must be the variable of its pin."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

from asyncua import ua

from wqopt.errors import InputError, nearest
from wqopt.live.alarms import log
from wqopt.live.opcua import browsing, pins
from wqopt.live.opcua.pins import Pin
from wqopt.live.opcua.session import Session

_NODE_ID = re.compile(r"(?:ns=(?P<index>\d+);|nsu=(?P<uri>[^;]+);)?(?P<identifier>[isgb]=.+)")
_NAMESPACES = ua.NodeId(ua.ObjectIds.Server_NamespaceArray)
_ABSENT = "is not on the server"


class NotFound(Exception):
    """Its text completes a sentence that starts with the tag."""

    @property
    def detail(self) -> str:
        """As sentences of their own, for a message that has already said that the tag is not there."""
        return f"It {self}.".removeprefix(f"It {_ABSENT}.").strip()


class Located(NamedTuple):
    """Both are by tag."""

    nodes: dict[str, Any]
    faults: dict[str, str]


def _node_id(identifier: str, index: int) -> Any:
    if identifier.startswith("s="):
        return ua.NodeId(identifier[2:], index)  # asyncua's parser would split it at a semicolon
    try:
        return ua.NodeId.from_string(f"ns={index};{identifier}")
    except ua.UaError:
        raise NotFound("is not a node ID such as ns=2;i=17") from None


def _identifier(node: Any) -> str:
    return ua.NodeId(node.Identifier, 0).to_string()


class Addresses:
    def __init__(self, file: Path, source: str) -> None:
        self._file, self._source, self._pins = file, source, pins.read(file)
        self._namespaces: list[str] = []
        self._search: tuple[Session, dict[Any, list[browsing.Path]]] | None = None
        """A search by name is slow, so a session makes one at most."""

    async def locate(self, session: Session, tags: Sequence[str], is_strict: bool = False) -> Located:
        """As the server is now. With `is_strict`, a tag that has never been found is an InputError."""
        self._namespaces = (await session.values([_NAMESPACES]))[0] or []
        located, changed = Located(await self._as_pinned(session, tags), {}), {}
        for tag in (tag for tag in tags if tag not in located.nodes):
            try:
                changed[tag] = await (self._moved(session, tag) if tag in self._pins else self._new(session, tag))
                located.nodes[tag] = self._node(changed[tag])
            except NotFound as fault:
                if is_strict and tag not in self._pins:
                    raise InputError(f"{self._source} has no tag {tag!r}. {fault.detail}".strip()) from None
                located.faults[tag] = str(fault)
        if changed:
            pins.write(self._file, self._pins | changed)  # before anything is written to them
            self._pins |= changed
        for tag, pin in changed.items():
            log.info("Tag %s is %s.", tag, pin)
            if not (pin.path or pin.identifier.startswith("s=")):
                log.warning("No path leads to tag %s alone, so only its name shows that it stays the same.", tag)
        return located

    def _node(self, pin: Pin) -> Any:
        return _node_id(pin.identifier, self._namespaces.index(pin.namespace))

    async def _as_pinned(self, session: Session, tags: Sequence[str]) -> dict[str, Any]:
        there = {tag: pin for tag, pin in self._pins.items() if tag in tags and pin.namespace in self._namespaces}
        nodes = {tag: self._node(pin) for tag, pin in there.items()}
        names = dict(zip(there, await browsing.names_of(session, list(nodes.values())), strict=True))
        named = {tag: pin for tag, pin in there.items() if names[tag] == pin.name}
        placed = {nodes[tag]: pin.name for tag, pin in named.items() if pin.rests_on_its_path}
        paths = await browsing.paths_of(session, placed)
        for tag, pin in list(named.items()):
            if (
                pin.rests_on_its_path
                and pin.path not in paths[nodes[tag]]
                and await self._at(session, pin) != [nodes[tag]]
            ):
                del named[tag]
        return {tag: nodes[tag] for tag in named}

    async def _at(self, session: Session, pin: Pin) -> list[Any]:
        """The nodes that its path leads to now."""
        return await browsing.at_path(session, pin.path, self._namespaces.index(pin.namespace)) if pin.path else []

    async def _moved(self, session: Session, tag: str) -> Pin:
        """A tag that is a name follows its variable to a new ID, in the same place and namespace."""
        pin = self._pins[tag]
        remedy = f"If it has changed for good, check the study's tag, and delete its entry from {self._file.name}"
        if pin.namespace not in self._namespaces:
            raise NotFound(f"is missing, with its whole namespace {pin.namespace}. {remedy}")
        if not _NODE_ID.fullmatch(tag) and len(nodes := await self._at(session, pin)) == 1:
            return pin._replace(identifier=_identifier(nodes[0]))
        (name,) = await browsing.names_of(session, [self._node(pin)])
        change = f"is now another variable than {'/'.join(pin.path) or pin.name}" if name else "is missing"
        raise NotFound(f"{change}. {remedy}")

    async def _new(self, session: Session, tag: str) -> Pin:
        """A tag is a node ID; or else its text in some namespace; or else the end of a variable's path."""
        if given := _NODE_ID.fullmatch(tag):
            tried = [_node_id(given["identifier"], self._index(given))]
        else:
            tried = [ua.NodeId(tag, index) for index in range(1, len(self._namespaces))]
        found = await self._existing(session, tried)
        if not (found or given):
            found = await self._existing(session, await self._named(session, tag))
        choices = [await self._pin_of(session, node, name) for node, name in found[:2]]
        if len(choices) > 1:
            raise NotFound(f"could be several variables. Give its node ID, such as {choices[0]} or {choices[1]}")
        if not choices:
            raise NotFound(_ABSENT)
        if not given and self._pins and choices[0].namespace not in {pin.namespace for pin in self._pins.values()}:
            raise NotFound(
                f"is found only as {choices[0]}, apart from the other tags. If that is it, give that node ID"
            )
        return choices[0]

    async def _existing(self, session: Session, nodes: list[Any]) -> list[tuple[Any, str]]:
        names = await browsing.names_of(session, nodes)
        return [(node, name) for node, name in zip(nodes, names, strict=True) if name]

    async def _pin_of(self, session: Session, node: Any, name: str) -> Pin:
        pin = Pin(self._namespaces[node.NamespaceIndex], _identifier(node), name, ())
        paths = (await browsing.paths_of(session, {node: name}))[node]
        if not (paths or pin.identifier.startswith("s=")):
            paths = (await self._variables(session)).get(node, [])
        for placed in (pin._replace(path=path) for path in sorted(paths)):
            if await self._at(session, placed) == [node]:
                return placed
        return pin

    async def _variables(self, session: Session) -> dict[Any, list[browsing.Path]]:
        if self._search is None or self._search[0] is not session:
            self._search = session, await browsing.variables(session)
        return self._search[1]

    def _index(self, given: re.Match[str]) -> int:
        if uri := given["uri"]:
            for spelling in {uri, unquote(uri)} & set(self._namespaces):
                return self._namespaces.index(spelling)
            raise NotFound(f"is in a namespace that the server lacks. {nearest(uri, self._namespaces).rstrip('.')}")
        index = int(given["index"] or 0)
        if index >= len(self._namespaces):
            raise NotFound(f"is in a namespace that the server lacks: its last is {len(self._namespaces) - 1}")
        # Whoever adds a tag to the study may well copy the index of its neighbours.
        meant = {pin.namespace for tag, pin in self._pins.items() if tag.startswith(f"ns={index};")}
        for other in meant - {self._namespaces[index]}:
            raise NotFound(
                f"is ambiguous, since namespace {index} was {other} and is now {self._namespaces[index]}. Name the "
                f"right one, as in nsu={other};{given['identifier']}"
            )
        return index

    async def _named(self, session: Session, tag: str) -> list[Any]:
        """The names of a path are joined by dots or by slashes. A structure's member gives way to a plain variable."""
        places = [(node, path) for node, paths in (await self._variables(session)).items() for path in paths]
        endings = ((node, path, path[start:]) for node, path in places for start in range(len(path)))
        matches = [(node, path) for node, path, ending in endings if tag in (".".join(ending), "/".join(ending))]
        if not matches:
            raise NotFound(f"{_ABSENT}. {nearest(tag, {path[-1] for _, path in places}).rstrip('.')}")
        structures = {path for _, path in places}
        plain = [node for node, path in matches if path[:-1] not in structures]
        return list(dict.fromkeys(plain or (node for node, _ in matches)))
