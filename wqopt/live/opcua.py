"""An OPC UA connection, through asyncua. What goes wrong is a LinkError, and the next call connects anew."""

import logging
import os
import re
from collections import deque
from collections.abc import Coroutine, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from wqopt.errors import InputError, WqoptError, nearest
from wqopt.study.live import Live

try:
    from asyncua import Client, ua
    from asyncua.crypto import security_policies, uacrypto
    from asyncua.sync import ThreadLoop
    from cryptography import x509
except ImportError:
    raise InputError("OPC UA needs an extra. Install it with: pip install 'wqopt[opcua]'") from None

USER, PASSWORD, KEY_PASSWORD = "WQOPT_OPCUA_USER", "WQOPT_OPCUA_PASSWORD", "WQOPT_OPCUA_KEY_PASSWORD"
_REQUEST_S, _LONGEST_S = 4, 120
_NODE_ID = re.compile(r"(ns=\d+;)?[isgb]=.+")
_MOST_BROWSED = 20_000


class LinkError(WqoptError):
    pass


class Sample(NamedTuple):
    value: Any
    status: str
    """Empty if it is good."""
    time: datetime | None


class Link:
    def __init__(self, live: Live, tags: Sequence[str], written: Sequence[str]) -> None:
        self._live, self._tags, self._written = live, [*tags, *written], written
        library = logging.getLogger("asyncua")
        library.propagate, library.handlers = False, [logging.NullHandler()]  # it quotes whole requests
        self._loop = ThreadLoop(_LONGEST_S)
        self._loop.daemon = True
        self._loop.start()
        self._client: Any = None
        self._nodes: dict[str, Any] = {}
        self._types: dict[str, Any] = {}

    def read(self, tags: Sequence[str]) -> dict[str, Sample]:
        return self._call(self._read(tags))

    def write(self, values: Mapping[str, float]) -> dict[str, str]:
        """Return the status of each tag that refused its value."""
        return self._call(self._write(values))

    def is_whole_number(self, tag: str) -> bool:
        return self._types[tag] not in (ua.VariantType.Float, ua.VariantType.Double)

    def close(self) -> None:
        self._disconnect()
        self._loop.stop()

    def _call(self, work: Coroutine[Any, Any, Any]) -> Any:
        try:
            if self._client is None:
                self._loop.post(self._connect())
            return self._loop.post(work)
        except Exception as error:
            work.close()
            self._disconnect()
            if isinstance(error, InputError):
                raise
            raise LinkError(f"There is no link to {self._live.source}: {_without_secrets(error)}") from None

    def _disconnect(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            with suppress(Exception):
                self._loop.post(client.disconnect())

    async def _connect(self) -> None:
        self._client = client = Client(self._live.source, timeout=_REQUEST_S)
        client.name = client.description = "wqopt"
        client.session_timeout = 60_000  # ms. A killed service must not use up the server's sessions
        if user := os.environ.get(USER):
            client.set_user(user)
            client.set_password(os.environ.get(PASSWORD, ""))
        if self._live.security:
            await self._secure(client)
        await client.connect()
        self._nodes = await self._find(client)
        self._types = {}
        for tag in self._written:
            self._types[tag] = await self._nodes[tag].read_data_type_as_variant_type()

    async def _secure(self, client: Any) -> None:
        live = self._live
        ours, key, theirs = (Path(each or "") for each in (live.certificate, live.private_key, live.server_certificate))
        policy = getattr(security_policies, f"SecurityPolicy{live.security}")
        try:
            await client.set_security(policy, ours, key, os.environ.get(KEY_PASSWORD) or None, theirs)
            names = (await uacrypto.load_certificate(ours)).extensions.get_extension_for_class(
                x509.SubjectAlternativeName
            )
            client.application_uri = names.value.get_values_for_type(x509.UniformResourceIdentifier)[0]
        except Exception as error:
            raise InputError(
                f"live.security: the certificates or the key cannot be used ({_without_secrets(error)}). The "
                f"certificate needs a URI among its names, and a key's password goes in {KEY_PASSWORD}."
            ) from None

    async def _find(self, client: Any) -> dict[str, Any]:
        """A tag is a node ID; or else its text in some namespace; or else the name of a variable."""
        spaces = range(1, len(await client.get_namespace_array()))
        nodes, by_name = {}, None
        for tag in self._tags:
            ids = [tag] if _NODE_ID.fullmatch(tag) else [ua.NodeId(tag, space) for space in spaces]
            tried = [client.get_node(each) for each in ids]
            classes = await client.read_attributes(tried, ua.AttributeIds.NodeClass) if tried else []
            found = [node for node, answer in zip(tried, classes, strict=True) if answer.StatusCode.is_good()]
            if not found:
                by_name = await _variables(client) if by_name is None else by_name
                found = by_name.get(tag, [])
            if len(found) > 1:
                choices = " or ".join(node.nodeid.to_string() for node in found[:2])
                raise InputError(f"{self._live.source} has several tags {tag!r}. Give its node ID: {choices}.")
            if not found:
                raise InputError(f"{self._live.source} has no tag {tag!r}. {nearest(tag, by_name or ())}")
            nodes[tag] = found[0]
        return nodes

    async def _read(self, tags: Sequence[str]) -> dict[str, Sample]:
        request = ua.ReadParameters(TimestampsToReturn=ua.TimestampsToReturn.Both)
        request.NodesToRead = [ua.ReadValueId(self._nodes[tag].nodeid, ua.AttributeIds.Value) for tag in tags]
        samples = {}
        for tag, answer in zip(tags, await self._client.uaclient.read(request), strict=True):
            time, status = answer.SourceTimestamp or answer.ServerTimestamp, answer.StatusCode
            value = answer.Value.Value if answer.Value else None
            samples[tag] = Sample(value, "" if status.is_good() else status.name, time and in_utc(time))
        return samples

    async def _write(self, values: Mapping[str, float]) -> dict[str, str]:
        """Each in its tag's own type, and with no timestamp, which many servers refuse."""
        variants = [ua.Variant(self._as_its_type(tag, value), self._types[tag]) for tag, value in values.items()]
        nodes = [self._nodes[tag].nodeid for tag in values]
        answers = await self._client.uaclient.write_attributes(
            nodes, list(map(ua.DataValue, variants)), ua.AttributeIds.Value
        )
        return {tag: status.name for tag, status in zip(values, answers, strict=True) if not status.is_good()}

    def _as_its_type(self, tag: str, value: float) -> Any:
        if self._types[tag] == ua.VariantType.Boolean:
            return bool(value % 2)
        return int(value) if self.is_whole_number(tag) else float(value)


async def _variables(client: Any) -> dict[str, list[Any]]:
    """By their names, as far as the search goes."""
    found: dict[str, list[Any]] = {}
    waiting, seen = deque([client.nodes.objects]), {client.nodes.server.nodeid}
    while waiting and len(seen) < _MOST_BROWSED:
        for child in await waiting.popleft().get_children_descriptions():
            if child.NodeId not in seen:
                seen.add(child.NodeId)
                if child.NodeClass == ua.NodeClass.Variable:
                    found.setdefault(child.BrowseName.Name, []).append(client.get_node(child.NodeId))
                else:
                    waiting.append(client.get_node(child.NodeId))
    return found


def in_utc(time: datetime) -> datetime:
    return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)


def _without_secrets(error: Exception) -> str:
    text = str(error) or type(error).__name__
    for secret in filter(None, (os.environ.get(name) for name in (PASSWORD, KEY_PASSWORD))):
        text = text.replace(secret, "…")
    return text
