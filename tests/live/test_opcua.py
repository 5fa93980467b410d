"""`wqopt live` against the example's server, on 127.0.0.1."""

import asyncio
import os
import random
import re
import shutil
import subprocess
import sys
import threading

import pandas as pd
import psutil
import pytest
from asyncua import ua
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from asyncua.crypto.permission_rules import User, UserRole
from conftest import ROOT
from cryptography import x509
from cryptography.x509.oid import ExtendedKeyUsageOID
from plc import PATIENCE_S, STUDY, Town, free_port, recorded, running, serving, study_for

import wqopt
from wqopt.live import service

pytestmark = pytest.mark.slow

SENSORS = {"AIT-11.PV", "AIT-22.PV", "AIT-23.PV", "AIT-32.PV"}


def by_hand(study, steps, lost=lambda step: ()):
    controller, plant, doses = wqopt.Controller(study), wqopt.Plant(study), []
    for step in range(steps):
        readings = {name: value for name, value in plant.read().items() if name not in lost(step)}
        doses.append(controller.step(900 * step, readings, **plant.telemetry()))
        plant.advance(doses[-1], 900 * (step + 1))
    return pd.DataFrame(doses)


@pytest.fixture
def town():
    with running(Town(wqopt.Study.load(STUDY), free_port())) as town:
        yield town


def test_the_doses_are_those_of_the_loop_by_hand_through_a_restart_and_a_bad_tag(town, tmp_path, monkeypatch):
    with serving(study_for(town), tmp_path, monkeypatch):
        for step in range(16):
            if step == 5:
                town.stop()
                town.start()
            town.broken = {"AIT-23.PV"} if 8 <= step < 11 else set()
            town.step(PATIENCE_S)
    expected = by_hand(town.study, 16, lambda step: ["23"] if 9 <= step < 12 else []).to_numpy()
    assert expected.max() > 0.1
    assert pd.DataFrame(town.applied.values()).to_numpy() == pytest.approx(expected, abs=1e-6)
    assert recorded(tmp_path).to_numpy()[:16] == pytest.approx(expected, abs=1e-6)
    log = (tmp_path / "live.log").read_text(encoding="utf-8")
    assert all(f"{word}: Tag AIT-23.PV has the status BadSensorFailure" in log for word in ("Alarm", "Cleared"))
    assert "Cleared: There is no link" in log


def test_a_service_that_is_killed_at_random_loses_and_repeats_no_dose(town, tmp_path):
    (tmp_path / "study.toml").write_text(study_for(town).to_toml(), encoding="utf-8")
    draws, ports = random.Random(), []
    for _ in range(4):
        with subprocess.Popen([sys.executable, "-m", "wqopt", "live", tmp_path / "study.toml"]) as process:
            try:
                for _ in range(draws.randint(2, 4)):
                    town.step(PATIENCE_S)
                ports += [each for each in psutil.Process(process.pid).net_connections() if each.status == "LISTEN"]
                threading.Event().wait(draws.uniform(0, 0.08))
            finally:
                process.kill()
    expected = by_hand(town.study, len(town.applied)).to_numpy()
    assert pd.DataFrame(town.applied.values()).to_numpy() == pytest.approx(expected, abs=1e-6)
    assert recorded(tmp_path / "live").to_numpy()[: len(expected)] == pytest.approx(expected, abs=1e-6)
    assert (ports, town.highest_mg_per_l < 4) == ([], True)


def test_without_write_nothing_is_written(town, tmp_path):
    station = service.serve(study_for(town, write=False), tmp_path, once=True)
    assert max(station.doses.values()) > 0.01
    assert [town.nodes[tag].read_value() for tag in ("Heartbeat", "CL-11.SP", "CL-22.SP")] == [0, 0, 0]


def test_stale_data_is_followed_by_the_last_plan_and_then_by_silence(town, tmp_path):
    def cycle():
        beat, station = town.nodes["Heartbeat"].read_value(), service.serve(study, tmp_path, once=True)
        has_beaten = town.nodes["Heartbeat"].read_value() != beat
        town.step(0)
        return has_beaten, " ".join(station.alarms.lines), station

    study, town.broken = study_for(town, hold="30 min"), SENSORS
    *_, first = cycle()
    planned = first.controller.planned.iloc[0].to_dict()
    for _ in range(2):
        has_beaten, said, station = cycle()
        assert has_beaten and "the last plan is followed" in said
        assert station.doses == pytest.approx(planned, abs=1e-6)
    town.broken = set()
    has_beaten, said, _ = cycle()
    assert not has_beaten and "The heartbeat has stopped" in said
    assert len(recorded(tmp_path)) == 3
    assert cycle()[:2] == (True, "")


def test_a_dose_that_is_refused_stops_the_heartbeat(town, tmp_path):
    town.nodes["CL-22.SP"].set_writable(False)
    assert "CL-22.SP refuses" in service.serve(study_for(town), tmp_path, once=True).alarms.lines[0]
    assert town.nodes["Heartbeat"].read_value() == 0


def test_a_tag_that_the_server_lacks_is_named(town, tmp_path):
    with pytest.raises(wqopt.InputError, match=r"no tag 'Heartbeet'. The nearest is 'Heartbeat'"):
        service.serve(study_for(town, heartbeat="Heartbeet"), tmp_path)


@pytest.mark.skipif(not shutil.which("openssl"), reason="it needs the openssl command")
def test_a_signed_and_encrypted_login_works_and_its_secret_reaches_no_file(tmp_path, monkeypatch, capsys):
    """The client's certificate is made by the manual's command."""
    command = re.search(r"openssl req.*?(?=\n```)", (ROOT / "docs" / "live.md").read_text(), re.DOTALL)[0]
    arguments = [*command.replace("\\\n", " ").split(), "-passout", "pass:s3cret-key"]
    subprocess.run(arguments, cwd=tmp_path, check=True, capture_output=True)
    monkeypatch.setenv("WQOPT_OPCUA_KEY_PASSWORD", "s3cret-key")
    extensions = x509.load_der_x509_certificate((tmp_path / "client.der").read_bytes()).extensions
    assert not extensions.get_extension_for_class(x509.BasicConstraints).value.ca
    for name in ("server", "impostor"):
        uses, uri = [ExtendedKeyUsageOID.SERVER_AUTH], "urn:freeopcua:python:server"
        files = tmp_path / f"{name}.pem", tmp_path / f"{name}.der"
        asyncio.run(setup_self_signed_certificate(*files, uri, "localhost", uses, {"organizationName": "Town"}))

    class Secured(Town):
        def secure(self, server):
            server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
            server.load_certificate(tmp_path / "server.der")
            server.load_private_key(tmp_path / "server.pem")
            server.aio_obj.iserver.set_user_manager(self)

        def get_user(self, iserver, username=None, password=None, certificate=None):
            return User(role=UserRole.User) if (username, password) == ("doser", "s3cret-word") else None

    town = Secured(wqopt.Study.load(STUDY), free_port())
    files = {"certificate": "client.der", "private_key": "client.pem", "server_certificate": "server.der"}
    study = study_for(town, security="Basic256Sha256", **{key: str(tmp_path / name) for key, name in files.items()})
    monkeypatch.setenv("WQOPT_OPCUA_USER", "doser")
    monkeypatch.setenv("WQOPT_OPCUA_PASSWORD", "s3cret-word")
    town.start()
    try:
        service.serve(study, tmp_path / "live", once=True)
        assert town.nodes["Heartbeat"].read_value() == 1
        with pytest.raises(wqopt.WqoptError, match="no link"):
            service.serve(
                study.updated({"live.server_certificate": str(tmp_path / "impostor.der")}), tmp_path / "live", True
            )
        monkeypatch.setenv("WQOPT_OPCUA_PASSWORD", "s3cret-typo")
        with pytest.raises(wqopt.WqoptError, match="BadUserAccessDenied"):
            service.serve(study, tmp_path / "live", once=True)
    finally:
        town.stop()
    written = b"".join((tmp_path / "live" / name).read_bytes() for name in os.listdir(tmp_path / "live"))
    assert b"s3cret" not in written + capsys.readouterr().err.encode()


def test_sensors_that_are_all_faulty_stop_the_heartbeat_too(town, tmp_path):
    for tag in SENSORS:
        town.nodes[tag].write_value(ua.DataValue(ua.Variant(-9999.0), SourceTimestamp=town.nodes["Clock"].read_value()))
    assert "The heartbeat has stopped" in " ".join(service.serve(study_for(town), tmp_path, once=True).alarms.lines)
    assert town.nodes["Heartbeat"].read_value() == 0
