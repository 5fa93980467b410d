"""Units as they are spelt in headings and cells."""

import re
from unicodedata import normalize

from wqopt.support.durations import DAY_S, HOUR_S

_GALLON_L, _FOOT_M = 3.785411784, 0.3048
CONCENTRATION = {"mg/l": 1.0, "ppm": 1.0, "g/m3": 1.0, "ug/l": 1e-3, "ppb": 1e-3}
_MASS_RATE = {"mg/min": 1.0, "mg/s": 60.0, "g/min": 1e3, "g/h": 1e3 / 60, "kg/h": 1e6 / 60, "kg/d": 1e6 / 1440}
FACTORS = {
    "mg/L": CONCENTRATION,
    "setpoint": CONCENTRATION,
    "mg/min": _MASS_RATE | {"lb/d": 453_592.37 / 1440},
    "m": {"m": 1.0, "cm": 0.01, "mm": 1e-3, "ft": _FOOT_M, "feet": _FOOT_M, "in": _FOOT_M / 12},
    "L/s": {
        **{"l/s": 1.0, "lps": 1.0, "l/min": 1 / 60, "lpm": 1 / 60, "ml/d": 1e6 / 86_400, "mld": 1e6 / 86_400},
        **{"m3/s": 1e3, "m3/h": 1 / 3.6, "cmh": 1 / 3.6, "m3/d": 1 / 86.4, "cmd": 1 / 86.4},
        **{"gpm": _GALLON_L / 60, "gal/min": _GALLON_L / 60, "mgd": 1e6 * _GALLON_L / 86_400, "cfs": 1e3 * _FOOT_M**3},
    },
}
"""By wqopt's own unit: the factor to it from each other one."""
SECONDS_PER = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("min", "mins", "minute", "minutes", "minuten"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "std", "stunde", "stunden"), HOUR_S),
    **dict.fromkeys(("d", "day", "days", "tage"), DAY_S),
}
_BRACKETED = re.compile(r"(.*?)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\])", re.DOTALL)
_MASS_PER_LITRE = re.compile(
    r"(?<![a-z])(?:([mu])g[ -]?(?:as )?(?:cl2?|chcl3)? ?(?:/|per )? ?(?:l|lit(?:er|re)|dm3)|pp([mb])|g ?/ ?m3)(?![a-z])"
)


def _plain(text: str) -> str:
    return normalize("NFKC", text).lower().translate(str.maketrans("μ_", "u ")).replace("mcg", "ug")


def spelt(unit: str) -> str:
    """As FACTORS has it."""
    plain = re.sub(r"[\s^()\[\]]|(\bas )?cl2?", "", _plain(unit))
    return plain.replace("/day", "/d").replace("/hr", "/h").replace("/sec", "/s")


def is_unit(text: str) -> bool:
    return any(spelt(text) in known for known in FACTORS.values())


def split_unit(heading: str) -> tuple[str, str | None]:
    """The name, and its unit."""
    if found := _BRACKETED.fullmatch(heading):
        return found[1], found[2] or found[3]
    name, _, last = heading.rpartition(" ")
    return (name.rstrip(", "), last) if name and is_unit(last) else (heading, None)


def concentration_in(text: str) -> str | None:
    """The unit of concentration that a text mentions anywhere: "mg/L" or "µg/L"."""
    if not (found := _MASS_PER_LITRE.search(_plain(text))):
        return None
    return "µg/L" if found[1] == "u" or found[2] == "b" else "mg/L"


def without_concentration(text: str) -> str:
    """In lower case."""
    return _MASS_PER_LITRE.sub(" ", _plain(text))
