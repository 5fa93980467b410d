"""What the OPC UA specification allows a server to do, and real ones do."""

import json
import shutil
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import ua
from conftest import DATA
from plc import OTHER_WORKS, PATIENCE_S, STUDY, WRITTEN, Plc, recorded, running, serving, study_for

import wqopt
from wqopt.live import service

pytestmark = pytest.mark.slow

TOWN = "urn:wqopt:town"
AT_HIGH_LIMIT, AT_LOW_LIMIT = 0x600, 0x500


@pytest.fixture
def plc():
    with running(Plc(wqopt.Study.load(STUDY))) as plc:
        yield plc


@pytest.fixture
def once(plc, tmp_path):
    """Runs the service for one cycle, and gives its alarms. `once.station` has the rest."""

    def run(prefix="", **live):
        run.station = service.serve(study_for(plc, prefix, **live), tmp_path, once=True)
        return " ".join(run.station.alarms.lines)

    return run


def places(plc):
    return {(namespace, identifier) for namespace, identifier, _ in plc.writes}


def missing(station, sensor):
    return station.controller.summary()["sensors"][sensor]["missing"]


def with_tag(plc, old, new, prefix=""):
    tags = study_for(plc, prefix).live.model_dump(exclude_none=True)["tags"]
    return {new if tag == prefix + old else tag: meaning for tag, meaning in tags.items()}


@pytest.mark.parametrize("prefix", ["ns=2;s=", f"nsu={TOWN};s=", ""])
def test_tags_follow_their_namespace_to_a_new_index_when_both_sides_restart(prefix, plc, once):
    once(prefix)
    plc.restart(other_works="before")
    assert once(prefix) == ""
    assert places(plc) == {(TOWN, tag) for tag in WRITTEN}


def test_tags_follow_their_namespace_while_the_service_runs(plc, tmp_path, monkeypatch):
    with serving(study_for(plc, "ns=2;s="), tmp_path, monkeypatch):
        plc.step(PATIENCE_S)
        plc.restart(other_works="before")
        assert plc.step(20) is not None
    assert places(plc) == {(TOWN, tag) for tag in WRITTEN}


@pytest.mark.parametrize("prefix", ["ns=2;s=", ""])
def test_nothing_is_written_to_another_namespace_that_has_the_missing_dose_tag(prefix, plc, once):
    once(prefix)
    plc.restart(other_works="before", missing={"CL-22.SP"})
    assert f"The heartbeat has stopped: tag {prefix}CL-22.SP is missing" in once(prefix)
    assert plc.writes == []


def test_a_new_tag_may_not_copy_an_index_that_has_changed_its_meaning(plc, once):
    once("ns=2;s=", write=False)
    plc.restart(other_works="before")
    assert f"namespace 2 was {TOWN} and is now {OTHER_WORKS}" in once("ns=2;s=")
    assert plc.writes == []


def add_boosters(plc, first_id, second_id):
    """Two boosters, each with a variable SP that has a numeric ID."""
    setpoints = {}
    for name, identifier in (("North", first_id), ("South", second_id)):
        booster = plc.server.nodes.objects.add_object(ua.NodeId(name, 2), f"2:{name}")
        setpoints[name] = booster.add_variable(ua.NodeId(identifier, 2), "2:SP", 0.0)
        setpoints[name].set_writable()
    return setpoints


@pytest.mark.parametrize("habit", ["plain", "in a second folder too", "no parents"])
def test_a_numeric_id_that_has_passed_to_another_booster_is_not_written(habit, plc, once):
    def add(*ids):
        setpoints = add_boosters(plc, *ids).values()
        if habit == "in a second folder too":
            folder = plc.server.nodes.objects.add_folder(2, "AllSetpoints")
            for node in setpoints:
                folder.add_reference(node.nodeid, ua.ObjectIds.Organizes)
        if habit == "no parents":
            for node in (plc.server.aio_obj.iserver.aspace[each.nodeid] for each in setpoints):
                node.references[:] = [reference for reference in node.references if reference.IsForward]

    add(101, 102)
    tags = with_tag(plc, "CL-11.SP", "ns=2;i=101")
    assert once(tags=tags) == ""
    plc.restart()
    add(102, 101)
    assert "is now another variable than North/SP" in once(tags=tags)
    assert plc.writes == []


def test_a_name_that_is_added_later_is_not_taken_from_another_works(plc, once):
    once(write=False)
    plc.restart(other_works="before", missing={"CL-11.SP", "CL-22.SP", "Heartbeat"})
    assert "apart from the other tags" in once()
    assert plc.writes == []


def test_a_name_follows_its_variable_to_a_new_numeric_id(plc, once):
    add_boosters(plc, 101, 102)
    tags = with_tag(plc, "CL-11.SP", "North.SP")
    once(tags=tags)
    plc.restart()
    setpoints = add_boosters(plc, 102, 101)
    assert once(tags=tags) == ""
    assert [setpoints[name].read_value() for name in ("North", "South")] == [once.station.doses["11"], 0]
    assert once.station.doses["11"] > 0


@pytest.mark.parametrize(
    ("tag", "said"),
    [
        ("SP", "could be several variables"),
        ("nsu=urn:wqopt:twon;s=CL-11.SP", f"The nearest is '{TOWN}'"),
        ("ns=2;i=x", "is not a node ID"),
        ("ns=2;s=North", "is not a variable"),
        ("ns=2;s=CL-22.SP", "is the same variable as"),
        ("ns=2;s=Heartbeat", "of the type Int16"),
    ],
)
def test_a_dose_tag_that_cannot_be_right_is_refused_at_the_first_start(tag, said, plc, once):
    add_boosters(plc, 101, 102)
    with pytest.raises(wqopt.InputError, match=said):
        once(tags=with_tag(plc, "CL-11.SP", tag))
    assert plc.writes == []


@pytest.mark.parametrize("is_confirmed", [True, False])
def test_a_reading_that_has_not_changed_for_a_day_is_stale_only_if_the_server_has_not_confirmed_it(
    is_confirmed, plc, once
):
    yesterday, now = plc.nodes["Clock"].read_value() - timedelta(days=1), datetime.now(UTC)
    confirmed = now if is_confirmed else now - timedelta(minutes=31)
    plc.hold("AIT-32.PV", 0.5, SourceTimestamp=yesterday, ServerTimestamp=confirmed)
    said = once()
    assert said == ("" if is_confirmed else "Tag AIT-32.PV has not been confirmed by the server for more than 30 min.")
    assert missing(once.station, "32") == (not is_confirmed)


def test_a_reply_that_takes_seconds_does_not_drop_the_link(plc, tmp_path, monkeypatch):
    with serving(study_for(plc), tmp_path, monkeypatch):
        plc.step(PATIENCE_S)
        plc.delays_s += [2.5, 2.5]
        while plc.delays_s:
            plc.step(PATIENCE_S)
        plc.step(PATIENCE_S)
    assert "no link" not in (tmp_path / "live.log").read_text(encoding="utf-8")


def test_a_reply_that_takes_longer_than_the_timeout_names_that_key(plc, once):
    plc.delays_s.append(1.5)
    with pytest.raises(wqopt.WqoptError, match=r"no link.*live\.timeout"):
        once(timeout="0.5 s")


def test_a_sensor_that_is_missing_after_a_restart_is_a_gap_until_it_is_back(plc, once):
    once()
    plc.step(0)
    plc.restart(missing={"AIT-23.PV"})
    assert once().startswith("Tag AIT-23.PV is missing")
    assert places(plc) == {(TOWN, tag) for tag in WRITTEN}
    plc.step(0)
    plc.restart(missing=set())
    assert "AIT-23.PV" not in once()
    assert missing(once.station, "23") == 1


def test_without_its_heartbeat_no_dose_is_written(plc, once):
    once()
    plc.restart(missing={"Heartbeat"})
    assert "tag Heartbeat is missing" in once()
    assert plc.writes == []


@pytest.mark.parametrize(
    ("status", "said"),
    [
        (ua.StatusCodes.GoodClamped, "GoodClamped"),
        (ua.StatusCodes.GoodLocalOverride, "GoodLocalOverride"),
        (AT_HIGH_LIMIT, "at its high limit"),
        (AT_LOW_LIMIT, "at its low limit"),
        (ua.StatusCodes.UncertainLastUsableValue | AT_HIGH_LIMIT, "UncertainLastUsableValue"),
    ],
)
def test_a_value_that_is_not_the_true_one_is_neither_believed_nor_taken_as_dosed(status, said, plc, once):
    plc.hold("AIT-32.PV", 0.5, status)
    plc.write_statuses["CL-11.SP"] = ua.StatusCode(status)
    assert once().count(said) == 2
    assert missing(once.station, "32") == 1
    assert plc.nodes["Heartbeat"].read_value() == 0


@pytest.mark.parametrize(
    ("value", "status", "beats"),
    [
        (0.7, ua.StatusCodes.GoodLocalOverride, 0),
        (0.7, AT_HIGH_LIMIT, 0),
        (0.7, ua.StatusCodes.BadDeviceFailure, 0),
        (0.0, AT_LOW_LIMIT, 1),
    ],
)
def test_a_dose_tag_that_reads_back_overridden_or_limited_stops_the_heartbeat(value, status, beats, plc, tmp_path):
    """The dose is zero, so at its low limit the tag has taken it."""
    plc.hold("CL-11.SP", value, status)
    service.serve(study_for(plc).updated({"controller.formulation": "none"}), tmp_path, once=True)
    assert plc.nodes["Heartbeat"].read_value() == beats


@pytest.mark.parametrize("data_type", [ua.ObjectIds.Number, ua.ObjectIds.BaseDataType])
def test_variables_of_an_abstract_type_are_written(data_type, plc, once):
    for tag in WRITTEN:
        plc.nodes[tag].write_attribute(ua.AttributeIds.DataType, ua.DataValue(ua.NodeId(data_type)))
    assert once() == ""
    assert [plc.nodes[tag].read_value() for tag in WRITTEN] == [1, *once.station.doses.values()]


def test_the_members_of_a_structure_are_read_and_written(plc, once):
    whole = ua.Variant(ua.Range(0, 1), ua.VariantType.ExtensionObject)
    station = plc.server.nodes.objects.add_variable(2, "Station", whole)
    station.add_variable(2, "Residual", 0.47)
    (setpoint := station.add_variable(2, "Setpoint", 0.0)).set_writable()
    tags = with_tag(plc, "CL-11.SP", "Station.Setpoint")
    tags["Residual"], tags["Station"] = tags.pop("AIT-32.PV"), tags.pop("AIT-23.PV")
    assert once(tags=tags).startswith("Tag Station is a whole structure")
    assert once.station.history[-1][1]["32"] == 0.47
    assert setpoint.read_value() == once.station.doses["11"] > 0


@pytest.mark.parametrize("is_stated", [True, False])
def test_requests_keep_to_the_servers_limit(is_stated, plc, once):
    if is_stated:
        limit = plc.server.get_node(ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead)
        limit.write_value(ua.Variant(1, ua.VariantType.UInt32))
    plc.most_nodes = 1
    assert once() == ""
    assert plc.nodes["Heartbeat"].read_value() == 1


def test_a_folder_of_the_second_release_goes_on_with_its_history(plc, once, tmp_path):
    stored = DATA / "format-2" / "town"
    shutil.copytree(stored, tmp_path, dirs_exist_ok=True)
    for _ in range(len(before := recorded(stored))):
        plc.step(0)
    once()
    assert recorded(tmp_path).iloc[:-1].equals(before)
    assert len(once.station.history) == once.station.controller.summary()["decisions"] == len(before) + 1
    log, old_log = ((folder / "live.log").read_text(encoding="utf-8") for folder in (tmp_path, stored))
    assert log.startswith(old_log)
    assert "has changed" not in log
    assert plc.nodes["Heartbeat"].read_value() == 1


def test_stored_pins_of_format_1_still_hold(plc, once, tmp_path):
    shutil.copy(DATA / "format-3" / "tags.json", tmp_path)
    plc.restart(other_works="before")
    once("ns=2;s=")
    assert places(plc) == {(TOWN, tag) for tag in WRITTEN}


@pytest.mark.parametrize(("content", "said"), [("{", "cannot be read"), (json.dumps({"format": 2}), "newer wqopt")])
def test_pins_that_cannot_be_read_are_not_made_anew(content, said, plc, once, tmp_path):
    (tmp_path / "tags.json").write_text(content)
    with pytest.raises(wqopt.InputError, match=said):
        once()
    assert plc.writes == []
