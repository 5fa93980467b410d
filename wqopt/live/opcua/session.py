"""The requests of one session, each split into as many parts as the server needs."""

from collections.abc import Awaitable, Callable, Sequence
from typing import Any

from asyncua import ua

_LIMITS = {
    "read": ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
    "write": ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite,
    "browse": ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerBrowse,
}
_MOST_NODES = 100
"""In one request, unless the server states fewer."""


class Session:
    def __init__(self, client: Any) -> None:
        self._client = client
        self._most = dict.fromkeys(_LIMITS, _MOST_NODES)

    async def connect(self) -> None:
        await self._client.connect()
        for service, limit in _LIMITS.items():
            (stated,) = await self.values([ua.NodeId(limit)])
            self._most[service] = min(stated or _MOST_NODES, _MOST_NODES)

    async def disconnect(self) -> None:
        await self._client.disconnect()

    async def _in_parts(
        self, service: str, items: Sequence[Any], send: Callable[[list[Any]], Awaitable[list[Any]]]
    ) -> list[Any]:
        """Some servers have a limit that they do not state. It is found by halving."""
        answers: list[Any] = []
        while part := list(items[len(answers) : len(answers) + self._most[service]]):
            try:
                answered = await send(part)
            except ua.uaerrors.BadTooManyOperations:
                if len(part) == 1:
                    raise
                self._most[service] = len(part) // 2
                continue
            if len(answered) != len(part):
                raise ConnectionError(f"it gave {len(answered)} answers to a {service} of {len(part)} nodes")
            answers += answered
        return answers

    async def read(self, nodes: Sequence[Any], attribute: Any = ua.AttributeIds.Value) -> list[Any]:
        """A DataValue for each node. They are read in order."""

        async def send(part: list[Any]) -> list[Any]:
            request = ua.ReadParameters(TimestampsToReturn=ua.TimestampsToReturn.Both)
            request.NodesToRead = [ua.ReadValueId(node, attribute) for node in part]
            return await self._client.uaclient.read(request)

        return await self._in_parts("read", nodes, send)

    async def values(self, nodes: Sequence[Any], attribute: Any = ua.AttributeIds.Value) -> list[Any]:
        """None where there is no good one."""
        answers = await self.read(nodes, attribute)
        return [each.Value.Value if each.Value and each.StatusCode.is_good() else None for each in answers]

    async def write(self, nodes: Sequence[Any], variants: Sequence[Any]) -> list[Any]:
        """A status for each node. No timestamp is sent, since many servers refuse one."""

        async def send(part: list[Any]) -> list[Any]:
            values = [ua.DataValue(variant) for _, variant in part]
            return await self._client.uaclient.write_attributes(
                [node for node, _ in part], values, ua.AttributeIds.Value
            )

        return await self._in_parts("write", list(zip(nodes, variants, strict=True)), send)

    async def references(self, nodes: Sequence[Any], direction: Any) -> list[list[Any]]:
        """For each node, its children or its parents."""
        hierarchical = ua.NodeId(ua.ObjectIds.HierarchicalReferences)

        async def send(part: list[Any]) -> list[Any]:
            wanted = [
                ua.BrowseDescription(node, direction, hierarchical, True, 0, ua.BrowseResultMask.All) for node in part
            ]
            results = await self._client.uaclient.browse(ua.BrowseParameters(NodesToBrowse=wanted))
            lists = [await self._whole(result) for result in results]
            for i, result in enumerate(results):
                if result.StatusCode.value == ua.StatusCodes.BadNoContinuationPoints and len(part) > 1:
                    (lists[i],) = await send([part[i]])
            return lists

        return await self._in_parts("browse", nodes, send)

    async def _whole(self, result: Any) -> list[Any]:
        """A long list of references comes in instalments."""
        references = list(result.References or ())
        while result.ContinuationPoint:
            more = ua.BrowseNextParameters(False, [result.ContinuationPoint])
            (result,) = await self._client.uaclient.browse_next(more)
            references += result.References or ()
        return references

    async def variant_type(self, node: Any) -> Any:
        """The built-in type of a variable's values. It is Variant where the variable allows several."""
        return await self._client.get_node(node).read_data_type_as_variant_type()
