"""What is checked before the service starts, and what it then points out."""

from collections.abc import Iterator
from pathlib import Path

from wqopt.control.assembly import Assembly
from wqopt.errors import InputError, nearest
from wqopt.live.tags import Signal, signals_of
from wqopt.network.project import EN
from wqopt.study.live import OPC_UA, Live
from wqopt.support.durations import DAY_S, to_text


def refuse_the_incomplete(live: Live) -> None:
    if not live.source:
        raise InputError('live.source is needed: an export such as "export.csv", or "opc.tcp://127.0.0.1:4840".')
    if not live.timezone:
        raise InputError('live.timezone is needed, such as "Europe/Berlin": the network\'s patterns follow local time.')
    if live.write and not live.source.startswith(OPC_UA):
        raise InputError("live.write needs an OPC UA server as the source. A file is only read.")
    if live.write and not live.heartbeat:
        raise InputError("live.write needs live.heartbeat, the tag by which the PLC knows when to fall back.")
    if live.write and not live.followed:
        raise InputError("live.write and live.followed = false contradict each other.")
    for key in ("certificate", "private_key", "server_certificate"):
        path = getattr(live, key)
        if bool(path) != bool(live.security):
            raise InputError(f"live.security and live.{key} need each other.")
        if path and not Path(path).is_file():
            raise InputError(f"live.{key}: there is no file {path}.")


def checked_signals(parts: Assembly) -> list[Signal]:
    study, network, boosters = parts.study, parts.network, parts.boosters
    network.nodes(set(study.live.names) - set(study.sensor_names), "live.names")
    if study.live.write and not boosters.ids:
        raise InputError("live.write needs boosters. Without them the service is a monitor, and only reads.")
    known = {
        "chlorine": ("sensors", study.sensor_names),
        "level": ("tanks", network.tank_ids),
        **dict.fromkeys(("flow", "is_open"), ("links", network.link_ids)),
        **dict.fromkeys(("given", "in_service", "dose"), ("boosters", boosters.ids)),
    }
    for tag, entry in study.live.tags.items():
        (kind, name), (noun, names) = entry.meaning, known[entry.meaning[0]]
        if name not in names:
            raise InputError(
                f"live.tags: {tag!r} is the {kind} of {name!r}, which is not one of the {noun}. {nearest(name, names)}"
            )
    signals = signals_of(study.sensor_names, study.live.tags, dict(zip(boosters.ids, boosters.units, strict=True)))
    if all(signal.kind == "dose" for signal in signals):
        raise InputError("There is nothing to read: the study has no sensors, and no tags of telemetry.")
    for kind, key, is_needed in (
        ("dose", "write", study.live.write),
        ("given", "followed = false", not study.live.followed),
    ):
        for name in (
            sorted(set(boosters.ids) - {each.name for each in signals if each.kind == kind}) if is_needed else ()
        ):
            raise InputError(f'live.{key} needs a tag for every booster, such as {{ {kind} = "{name}" }}.')
    return signals


def notes(parts: Assembly, signals: list[Signal]) -> Iterator[str]:
    study, network = parts.study, parts.network
    live, read = study.live, {(signal.kind, signal.name) for signal in signals}
    if study.boosters and not live.write and live.followed:
        yield "The boosters are taken to be set as advised. If they are not, set live.followed = false."
    if not live.weekday and (longest_s := _longest_pattern_s(parts)) > DAY_S:
        yield (
            f"A pattern lasts {to_text(longest_s)}, and was taken to start on the service's first day. Set "
            "live.weekday to the day on which the network file starts."
        )
    if network.has_timers:
        yield f"{network.name} has controls by the time since its start, which do not repeat. Write them AT CLOCKTIME."
    unread = [(f"Tank {name}", "level", "a `level`") for name in network.tank_ids if ("level", name) not in read]
    for link in network.switched:
        if not {("is_open", name := network.link_ids[link]), ("flow", name)} & read:
            unread.append((f"{('Pipe', 'Pump', 'Valve')[network.link_kind[link]]} {name}", "status", "an `is_open`"))
    if unread:
        (subject, what, tag), others = unread[0], len(unread) - 1
        also = f", and {others} more of the tanks and switched links have none" if others else ""
        effect = (
            "the doses are kept lower for safety" if study.boosters else "the estimate rests on the file's operation"
        )
        yield f"{subject} has no {what} tag{also}. The real flows are therefore unknown, and {effect}. Add {tag} tag."


def _longest_pattern_s(parts: Assembly) -> float:
    with parts.network.file.open() as project:
        patterns = [project.pattern(i + 1) for i in range(project.api.getcount(EN.EN_PATCOUNT))]
        longest = max((len(values) for values in patterns if len(set(values)) > 1), default=0)
        return longest * project.api.gettimeparam(EN.EN_PATTERNSTEP)
