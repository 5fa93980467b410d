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
        self._search: tuple[Session, dict[Any, browsing.Path]] | None = None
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
            log.info("Tag %s is nsu=%s;%s, at %s.", tag, pin.namespace, pin.identifier, "/".join(pin.path))
        return located

    def _node(self, pin: Pin) -> Any:
        return _node_id(pin.identifier, self._namespaces.index(pin.namespace))

    async def _as_pinned(self, session: Session, tags: Sequence[str]) -> dict[str, Any]:
        there = {tag: pin for tag, pin in self._pins.items() if tag in tags and pin.namespace in self._namespaces}
        nodes = {tag: self._node(pin) for tag, pin in there.items()}
        by_text = [tag for tag, pin in there.items() if pin.identifier.startswith("s=")]
        by_place = [tag for tag in there if tag not in by_text]
        names = await session.values([nodes[tag] for tag in by_text], ua.AttributeIds.BrowseName)
        paths = [name and (name.Name,) for name in names]
        paths += await browsing.paths_of(session, [nodes[tag] for tag in by_place])
        pairs = zip([*by_text, *by_place], paths, strict=True)
        return {tag: nodes[tag] for tag, path in pairs if path and there[tag].is_at(path)}

    async def _moved(self, session: Session, tag: str) -> Pin:
        """A tag that is a name follows its variable to a new ID, in the same place and namespace."""
        pin = self._pins[tag]
        remedy = f"If it has changed for good, check the study's tag, and delete its entry from {self._file.name}"
        if pin.namespace not in self._namespaces:
            raise NotFound(f"is missing, with its whole namespace {pin.namespace}. {remedy}")
        if not _NODE_ID.fullmatch(tag):
            index = self._namespaces.index(pin.namespace)
            nodes = [node for node in await browsing.at_path(session, pin.path) if node.NamespaceIndex == index]
            if len(nodes) == 1:
                return pin._replace(identifier=_identifier(nodes[0]))
        (path,) = await browsing.paths_of(session, [self._node(pin)])
        change = f"is now {'/'.join(path)}, and no longer {'/'.join(pin.path)}" if path else "is missing"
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
        choices = [Pin(self._namespaces[node.NamespaceIndex], _identifier(node), path) for node, path in found.items()]
        if len(choices) > 1:
            both = " or ".join(f"nsu={pin.namespace};{pin.identifier} ({'/'.join(pin.path)})" for pin in choices[:2])
            raise NotFound(f"could be several variables. Give its node ID, such as {both}")
        if not choices:
            raise NotFound(_ABSENT)
        return choices[0]

    async def _existing(self, session: Session, nodes: list[Any]) -> dict[Any, browsing.Path]:
        paths = await browsing.paths_of(session, nodes)
        return {node: path for node, path in zip(nodes, paths, strict=True) if path}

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
        if self._search is None or self._search[0] is not session:
            self._search = session, await browsing.variables(session)
        by_name: dict[str, list[Any]] = {}
        for node, path in self._search[1].items():
            for name in {joint.join(path[start:]) for start in range(len(path)) for joint in "./"}:
                by_name.setdefault(name, []).append(node)
        if tag not in by_name:
            names = {path[-1] for path in self._search[1].values()}
            raise NotFound(f"{_ABSENT}. {nearest(tag, names).rstrip('.')}")
        paths = self._search[1]
        structures = set(paths.values())
        return [node for node in by_name[tag] if paths[node][:-1] not in structures] or by_name[tag]
