"""The section that `wqopt live` reads."""

from typing import Annotated, Literal, Self, get_args
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, model_validator

from wqopt.errors import nearest
from wqopt.study.fields import AnyCase, Duration, Id, Ids, Settings
from wqopt.support.durations import HOUR_S

OPC_UA = "opc.tcp://"
Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
WEEKDAYS: tuple[str, ...] = get_args(Weekday)


class Tag(Settings):
    """What one column or tag is. It has one of these keys, and may have a `unit`."""

    chlorine: Id | None = None
    level: Id | None = None
    flow: Id | None = None
    is_open: Id | None = None
    given: Id | None = None
    in_service: Id | None = None
    dose: Id | None = None
    unit: str | None = None

    @property
    def meaning(self) -> tuple[str, str]:
        """Its kind, and the ID of its sensor, tank, link or booster."""
        return next(iter(self.model_dump(exclude={"unit"}, exclude_none=True).items()))

    @model_validator(mode="after")
    def _has_one_kind(self) -> Self:
        if len(self.model_dump(exclude={"unit"}, exclude_none=True)) != 1:
            raise ValueError("a tag needs exactly one of chlorine, level, flow, is_open, given, in_service and dose")
        return self


def known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        from zoneinfo import available_timezones

        advice = nearest(name, sorted(available_timezones()))
        raise ValueError(f'{name!r} is not a time zone such as "Europe/Berlin". {advice}') from None
    return name


def _without_secrets(source: str) -> str:
    if "://" in source and "@" in source:
        raise ValueError("keep the user and the password out of it, and in WQOPT_OPCUA_USER and WQOPT_OPCUA_PASSWORD")
    if "://" in source and not source.startswith(OPC_UA):
        raise ValueError(f"expected the path of a file, or an address that starts with {OPC_UA}")
    return source


class Live(Settings):
    """The service of `wqopt live`."""

    source: Annotated[str, AfterValidator(_without_secrets)] | None = None
    """A historian's export, or an OPC UA server as "opc.tcp://127.0.0.1:4840"."""
    timezone: Annotated[str, AfterValidator(known_zone)] | None = None
    """Of the network's patterns, and of timestamps without one."""
    weekday: Annotated[Weekday, AnyCase] | None = None
    """The day on which the network file starts, if its patterns last longer than one."""
    folder: str | None = None
    """For the state, the doses, the log and the status page; by default "live", beside the study."""
    tags: dict[str, Tag] = {}
    """By column or tag: {chlorine = "J-80"}, {level = "T-1", unit = "ft"}, and so on."""
    names: dict[Id, str] = {}
    """Site names by node ID, such as {"J-80" = "Fire hall"}, for the status page and estimate.csv."""
    day_first: bool | None = None
    """Settles dates like 01/02/2026."""
    good_quality: Ids = ()
    """The quality flags of good values, if they are not the usual words and codes."""
    followed: bool = True
    """Whether the boosters are set to its advice. If not, each needs a `given` tag."""
    write: bool = False
    """Write the doses and the heartbeat to the OPC UA server."""
    heartbeat: str | None = None
    """The tag that counts up for as long as the doses can be relied on."""
    clock: str | None = None
    """A tag that gives the time; by default this machine's."""
    poll: Duration = 5.0
    """Time between looks at the source, and between heartbeats."""
    timeout: Duration = 10.0
    """How long an OPC UA server may take over one reply."""
    max_age: Duration = HOUR_S / 2
    """A reading older than this is stale."""
    hold: Duration = float(HOUR_S)
    """How long the last plan is followed without fresh data."""
    security: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] | None = None
    """The OPC UA policy by which to sign and encrypt. It needs the three files below."""
    certificate: str | None = None
    """This service's, as .der or .pem."""
    private_key: str | None = None
    """Its key. Any password for it goes in WQOPT_OPCUA_KEY_PASSWORD."""
    server_certificate: str | None = None
    """The only one that the server may have."""

    def site(self, node: str) -> str:
        """A node as an operator is told of it."""
        return f"{self.names[node]} ({node})" if self.names.get(node) else node
