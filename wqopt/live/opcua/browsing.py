"""Places in a server's tree of nodes. A path is the names that lead to a node from the folder Objects."""

from collections.abc import Sequence
from typing import Any

from asyncua import ua

from wqopt.live.opcua.session import Session

Path = tuple[str, ...]
_OBJECTS, _SERVER = ua.NodeId(ua.ObjectIds.ObjectsFolder), ua.NodeId(ua.ObjectIds.Server)
_MOST_BROWSED = 20_000
_DEEPEST, _MOST_WAYS = 16, 8


def _node(reference: Any) -> Any:
    return ua.NodeId(reference.NodeId.Identifier, reference.NodeId.NamespaceIndex)


async def names_of(session: Session, nodes: Sequence[Any]) -> list[str | None]:
    """None for a node that is not there."""
    return [name and name.Name for name in await session.values(nodes, ua.AttributeIds.BrowseName)]


async def paths_of(session: Session, named: dict[Any, str]) -> dict[Any, list[Path]]:
    """By climbing from each node. A server need not tell a node's parents, and then no path is found."""
    found: dict[Any, list[Path]] = {node: [] for node in named}
    climbing: list[tuple[Any, Any, Path]] = [(node, node, (name,)) for node, name in named.items()]
    for _ in range(_DEEPEST):
        reached = list(dict.fromkeys(at for _, at, _ in climbing))
        parents = dict(zip(reached, await session.references(reached, ua.BrowseDirection.Inverse), strict=True))
        above = [(node, parent, path) for node, at, path in climbing for parent in parents[at][:_MOST_WAYS]]
        climbing = []
        for node, parent, path in above:
            if _node(parent) == _OBJECTS:
                found[node].append(path)
            elif len(climbing) < _MOST_WAYS * len(named):
                climbing.append((node, _node(parent), (parent.BrowseName.Name, *path)))
    return found


async def at_path(session: Session, path: Path, namespace: int) -> list[Any]:
    nodes = [_OBJECTS]
    for name in path:
        children = await session.references(nodes, ua.BrowseDirection.Forward)
        nodes = [_node(child) for each in children for child in each if child.BrowseName.Name == name]
    return [node for node in dict.fromkeys(nodes) if node.NamespaceIndex == namespace]


async def variables(session: Session) -> dict[Any, list[Path]]:
    """As far as the search goes. A structure's members are variables below a variable."""
    found: dict[Any, list[Path]] = {}
    level: dict[Any, Path] = {_OBJECTS: ()}
    seen = {_SERVER}
    while level and len(seen) < _MOST_BROWSED:
        above, level = level, {}
        children = await session.references(list(above), ua.BrowseDirection.Forward)
        for path, references in zip(above.values(), children, strict=True):
            for child in references:
                node, its_path = _node(child), (*path, child.BrowseName.Name)
                if child.NodeClass == ua.NodeClass.Variable:
                    found.setdefault(node, []).append(its_path)
                if node not in seen:
                    seen.add(node)
                    level[node] = its_path
    return found
