"""A town for `wqopt live` to dose: EPANET and a PLC, behind an OPC UA server on 127.0.0.1."""

import logging
import time
from datetime import UTC, datetime, timedelta
from typing import Any

from asyncua import ua
from asyncua.sync import Server

import wqopt

NAMESPACE = "urn:wqopt:town"
FALLBACK_MG_PER_L = 0.3
START = datetime(2026, 3, 1, 23, tzinfo=UTC)
"""Midnight in Berlin, when the network's patterns start."""
PER_UNIT = {None: 1.0, "ft": 0.3048, "m3/h": 1 / 3.6}
SIGNALS = {"level": "levels_m", "is_open": "is_open", "flow": "flows_l_per_s"}


class Town:
    def __init__(self, study: wqopt.Study, port: int) -> None:
        self.study, self.plant = study, wqopt.Plant(study)
        self.address = f"opc.tcp://127.0.0.1:{port}"
        self.broken: set[str] = set()
        """Tags that have a bad status."""
        self.applied: dict[float, dict[str, float] | None] = {}
        """The doses from each time on, or None where the PLC fell back."""
        self.highest_mg_per_l = 0.0
        logging.getLogger("asyncua").setLevel(logging.ERROR)

    def start(self) -> None:
        """Also after `stop`. Like a PLC that has restarted, it then has no doses."""
        self.server = Server()
        self.server.set_endpoint(self.address)
        self.secure(self.server)
        self.nodes = self.add_tags(NAMESPACE)
        self.publish()
        self.server.start()

    def add_tags(self, namespace: str) -> dict[str, Any]:
        space = self.server.register_namespace(namespace)
        folder = self.server.nodes.objects.add_folder(space, "Town")
        written = [tag for tag, meaning in self.study.live.tags.items() if meaning.dose]
        initial = {"Clock": START, "Heartbeat": ua.Variant(0, ua.VariantType.Int16)}
        initial |= dict.fromkeys(written, 0.0) | self.measurements()
        nodes = {tag: folder.add_variable(ua.NodeId(tag, space), tag, value) for tag, value in initial.items()}
        for tag in ("Heartbeat", *written):
            nodes[tag].set_writable()
        return nodes

    def secure(self, server: Any) -> None:
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])

    def stop(self) -> None:
        self.server.stop()

    def measurements(self) -> dict[str, float | bool]:
        readings, telemetry, values = self.plant.read(), self.plant.telemetry(), {}
        for tag, meaning in self.study.live.tags.items():
            kind, name = meaning.meaning
            if kind == "chlorine":
                values[tag] = readings[name]
            elif kind in SIGNALS:
                value = telemetry[SIGNALS[kind]][name]
                values[tag] = bool(value) if kind == "is_open" else value / PER_UNIT[meaning.unit]
        return values

    def publish(self) -> None:
        """The clock last, so that whoever sees the new time sees the new values."""
        now = START + timedelta(seconds=self.plant.time_s)
        for tag, value in (self.measurements() | {"Clock": now}).items():
            status = ua.StatusCode(ua.StatusCodes.BadSensorFailure if tag in self.broken else ua.StatusCodes.Good)
            self.nodes[tag].write_value(ua.DataValue(ua.Variant(value), status, SourceTimestamp=now))

    def wait_for_heartbeat(self, patience_s: float) -> bool:
        """Of two beats from now on, the second comes after doses for the present time."""
        deadline, beats, last = time.monotonic() + patience_s, 0, self.nodes["Heartbeat"].read_value()
        while beats < 2 and time.monotonic() < deadline:
            time.sleep(0.005)
            beat = self.nodes["Heartbeat"].read_value()
            beats, last = beats + (beat != last), beat
        return beats == 2

    def step(self, patience_s: float) -> dict[str, float] | None:
        """One interval. The PLC takes the written doses while the heartbeat goes, and otherwise its own."""
        doses = None
        if self.wait_for_heartbeat(patience_s):
            doses = {each.dose: self.nodes[tag].read_value() for tag, each in self.study.live.tags.items() if each.dose}
        self.applied[self.plant.time_s] = doses
        fallback = {booster.node: FALLBACK_MG_PER_L for booster in self.study.boosters}
        seen = self.plant.advance(doses or fallback, self.plant.time_s + self.study.controller.interval)
        self.highest_mg_per_l = max(self.highest_mg_per_l, float(seen.nodes.max()))
        self.publish()
        return doses
