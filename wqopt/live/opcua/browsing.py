"""Places in a server's tree of nodes. A path is the names that lead to a node from the folder Objects."""

from collections.abc import Sequence
from typing import Any

from asyncua import ua

from wqopt.live.opcua.session import Session

Path = tuple[str, ...]
_OBJECTS, _SERVER = ua.NodeId(ua.ObjectIds.ObjectsFolder), ua.NodeId(ua.ObjectIds.Server)
_MOST_BROWSED = 20_000
_DEEPEST = 16


def _node(reference: Any) -> Any:
    return ua.NodeId(reference.NodeId.Identifier, reference.NodeId.NamespaceIndex)


async def paths_of(session: Session, nodes: Sequence[Any]) -> list[Path | None]:
    """None for a node that is not there. Of a node's parents, the one whose name sorts first counts."""
    names = await session.values(nodes, ua.AttributeIds.BrowseName)
    paths: list[Path | None] = [name and (name.Name,) for name in names]
    climbing = {i: node for i, node in enumerate(nodes) if paths[i]}
    for _ in range(_DEEPEST):
        distinct = list(dict.fromkeys(climbing.values()))
        parents = dict(zip(distinct, await session.references(distinct, ua.BrowseDirection.Inverse), strict=True))
        for i, node in list(climbing.items()):
            parent = min(parents[node], key=lambda each: each.BrowseName.Name, default=None)
            if parent is None or _node(parent) == _OBJECTS:
                del climbing[i]
            else:
                climbing[i], paths[i] = _node(parent), (parent.BrowseName.Name, *(paths[i] or ()))
    return paths


async def at_path(session: Session, path: Path) -> list[Any]:
    """There may be several, in different namespaces."""
    nodes = [_OBJECTS]
    for name in path:
        children = await session.references(nodes, ua.BrowseDirection.Forward)
        nodes = [_node(child) for each in children for child in each if child.BrowseName.Name == name]
    return nodes


async def variables(session: Session) -> dict[Any, Path]:
    """As far as the search goes. A structure's members are variables below a variable."""
    found: dict[Any, Path] = {}
    level: dict[Any, Path] = {_OBJECTS: ()}
    seen = {_SERVER}
    while level and len(seen) < _MOST_BROWSED:
        above, level = level, {}
        children = await session.references(list(above), ua.BrowseDirection.Forward)
        for path, references in zip(above.values(), children, strict=True):
            for child in references:
                if (node := _node(child)) not in seen:
                    seen.add(node)
                    level[node] = (*path, child.BrowseName.Name)
                    if child.NodeClass == ua.NodeClass.Variable:
                        found[node] = level[node]
    return found
