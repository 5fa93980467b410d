"""The example's town, behind a server on 127.0.0.1 that has the habits of real PLCs."""

import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
from asyncua import ua
from asyncua.common.utils import ServiceError

from wqopt.live import service

sys.path.insert(0, str(Path(__file__).parents[2] / "examples"))
from town import STUDY, free_port
from town_server import Town

__all__ = ["STUDY", "Town", "free_port"]
PATIENCE_S = 240  # only ever used up by a failure
OTHER_WORKS = "urn:wqopt:other-works"
WRITTEN = "Heartbeat", "CL-11.SP", "CL-22.SP"


class Plc(Town):
    """Change an attribute, and restart it."""

    other_works = None
    """Another works with the very same tags has its namespace "before" the town's, or "after" it."""
    missing = frozenset()
    most_nodes = None
    """In one request."""

    def __init__(self, study):
        super().__init__(study, free_port())
        self.delays_s = []
        """Of its next replies to a read."""
        self.write_statuses = {}
        self.writes = []
        """The namespace, the identifier and the value of all that clients have written."""

    def add_tags(self, namespace):
        if self.other_works == "before":
            super().add_tags(OTHER_WORKS)
        nodes = super().add_tags(namespace)
        if self.other_works == "after":
            super().add_tags(OTHER_WORKS)
        for tag in self.missing:
            nodes[tag].delete()
        self._intercept(self.server.aio_obj.iserver.attribute_service)
        return {tag: Absent() if tag in self.missing else node for tag, node in nodes.items()}

    def _intercept(self, attributes):
        namespaces, read, write = self.server.get_namespace_array(), attributes.read, attributes.write

        def refuse_too_many(nodes):
            if len(nodes) > (self.most_nodes or len(nodes)):
                raise ServiceError(ua.StatusCodes.BadTooManyOperations)

        def reading(request, **more):
            refuse_too_many(request.NodesToRead)
            if self.delays_s and request.NodesToRead[0].NodeId.NamespaceIndex == 0:
                time.sleep(self.delays_s.pop())
            return read(request, **more)

        async def writing(request, user):
            refuse_too_many(request.NodesToWrite)
            statuses = await write(request, user)
            if user.role.name == "Admin":  # the town itself
                return statuses
            for i, each in enumerate(request.NodesToWrite):
                node = each.NodeId
                self.writes.append((namespaces[node.NamespaceIndex], node.Identifier, each.Value.Value.Value))
                statuses[i] = self.write_statuses.get(node.Identifier, statuses[i])
            return statuses

        attributes.read, attributes.write = reading, writing

    def restart(self, **changes):
        self.stop()
        vars(self).update(changes)
        self.writes.clear()
        self.start()

    def hold(self, tag, value, status=0, **stamps):
        """The server gives a variable just this, even after a write."""
        held = ua.DataValue(ua.Variant(value), ua.StatusCode(status), **stamps)
        self.server.aio_obj.iserver.aspace.set_attribute_value_callback(
            self.nodes[tag].nodeid, ua.AttributeIds.Value, lambda *_: held
        )
        self.server.aio_obj.iserver.aspace.set_attribute_value_setter(
            self.nodes[tag].nodeid, ua.AttributeIds.Value, lambda *_: None
        )


class Absent:
    def read_value(self):
        return 0

    def write_value(self, value):
        pass


@contextmanager
def running(town):
    try:
        town.start()
        yield town
    finally:
        town.stop()


def study_for(town, prefix="", **live):
    """The `prefix` makes each tag a node ID."""
    tags = {prefix + tag: meaning.model_dump(exclude_none=True) for tag, meaning in town.study.live.tags.items()}
    named = {"tags": tags, "heartbeat": f"{prefix}Heartbeat", "clock": f"{prefix}Clock"}
    changes = named | {"source": town.address, "poll": "0.02 s"} | live
    return town.study.updated({f"live.{key}": value for key, value in changes.items()})


@contextmanager
def serving(study, folder, monkeypatch):
    """In a thread, until the block ends."""
    interrupts = []
    monkeypatch.setattr(service, "deferred_interrupts", contextmanager(lambda: (yield interrupts)))
    thread = threading.Thread(target=service.serve, args=(study, folder))
    thread.start()
    try:
        yield
    finally:
        interrupts.append(1)
        thread.join()


def recorded(folder):
    rows = pd.read_csv(folder / "doses.csv", dtype={"booster": str})
    return rows.pivot(index="time", columns="booster", values="setting")  # which fails on a repeat
