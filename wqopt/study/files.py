"""Study files, and the paths in them."""

import re
import tomllib
from pathlib import Path
from typing import Any

from wqopt.errors import InputError
from wqopt.support import limits
from wqopt.support.textfiles import read_text

CASES = Path(__file__).parent / "cases"
_PACKAGE_PREFIXES = ("wntr:", "epyt:", "wqopt:")
_COMMENTED = re.compile(r"""^((?:[^"'#]++|"[^"\\]*+"|'[^']*+')*+)#.*""")
_DEEP_KEY = re.compile(rf"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){{{limits.STUDY_DEPTH}}}""")


def bundled() -> dict[str, Path]:
    """By name. Those of the suite are named like "suite/ky2"."""
    paths = [*sorted(CASES.glob("*.toml")), *sorted(CASES.glob("suite/*.toml"))]
    return {path.relative_to(CASES).with_suffix("").as_posix(): path for path in paths}


def is_packaged(source: object) -> bool:
    """Whether it names a network that a package ships, as "wntr:Net1" does."""
    return isinstance(source, str) and source.startswith(_PACKAGE_PREFIXES)


def read_toml(path: Path) -> dict[str, Any]:
    text, guessed, _ = read_text(path, most_bytes=limits.STUDY_BYTES)
    if guessed and not all(line.partition("#")[0].isascii() for line in text.split("\n")):
        raise InputError(f"{path} has accented letters in an unknown code page. Save it as UTF-8.")
    try:
        return parse_toml(text, str(path))
    except tomllib.TOMLDecodeError as error:
        advice = "Text needs straight quotes, decimals a point, paths forward slashes, and gaps plain spaces."
        raise InputError(f"{path} is not valid TOML: {error}. {advice}") from None


def parse_toml(text: str, place: str) -> dict[str, Any]:
    """The parser takes minutes over a long dotted key, and deep nesting overflows the stack."""
    too_deep = f"keys or lists are nested more than {limits.STUDY_DEPTH} deep, which no study needs."
    for number, line in enumerate(text.split("\n"), start=1):
        if _DEEP_KEY.search(_COMMENTED.sub(r"\1", line)):
            raise InputError(f"{place}, line {number}: {too_deep}")
    try:
        values = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{place}: {too_deep}") from None
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:
        raise InputError(f"{place} has a number with thousands of digits.") from None
    level: list[Any] = [values]
    for _ in range(limits.STUDY_DEPTH):
        holders = (each.values() if isinstance(each, dict) else each for each in level if isinstance(each, dict | list))
        level = [inner for holder in holders for inner in holder]
    if level:
        raise InputError(f"{place}: {too_deep}")
    return values


def migrated(values: dict[str, Any]) -> dict[str, Any]:
    """The first two releases saved every default, so their constant dose of 0.5 was not the user's choice.

    Their files always have `baselines.rules`, and never `baselines.hindsight`, which came later.
    """
    baselines = values.get("baselines")
    is_saved_early = isinstance(baselines, dict) and baselines.get("rules") == [] and "hindsight" not in baselines
    if is_saved_early and values["baselines"].get("constant_dose_mg_per_l") == 0.5:
        del values["baselines"]["constant_dose_mg_per_l"]
    return values


def resolved(folder: Path, path: str) -> str:
    if is_packaged(path):
        return path
    if any(character < " " for character in path):
        raise InputError(f"The path {path!r} has a control character. In TOML, write paths with forward slashes.")
    found = folder / Path(path.strip())
    if path.startswith("~/"):
        found = Path(path).expanduser()
    return str(found.absolute())


def relative_to(folder: Path, values: dict[str, Any]) -> dict[str, Any]:
    """Make the study's paths independent of the working directory."""

    def formulation(name: object) -> object:
        return resolved(folder, name) if isinstance(name, str) and ".py:" in name else name

    plant, control, baselines = (values.get(name) for name in ("plant", "controller", "baselines"))
    for table in (values, plant):
        if isinstance(table, dict) and isinstance(table.get("network"), str) and table["network"].strip():
            table["network"] = resolved(folder, table["network"])
    if isinstance(plant, dict) and isinstance(plant.get("msx"), str) and plant["msx"].strip():
        plant["msx"] = resolved(folder, plant["msx"])
    live = values.get("live")
    for key in ("source", "folder", "certificate", "private_key", "server_certificate"):
        if isinstance(live, dict) and isinstance(live.get(key), str) and "://" not in live[key]:
            live[key] = resolved(folder, live[key])
    if isinstance(control, dict) and "formulation" in control:
        control["formulation"] = formulation(control["formulation"])
    if isinstance(baselines, dict) and isinstance(baselines.get("compare"), list):
        baselines["compare"] = [formulation(name) for name in baselines["compare"]]
    return values


def anchored(folder: Path, changes: dict[str, Any]) -> dict[str, Any]:
    """The same as `relative_to`, for changes by dotted key."""

    def one(key: str, value: Any) -> Any:
        section, _, name = key.partition(".")
        if not name:
            return relative_to(folder, {key: value})[key]
        return relative_to(folder, {section: {name: value}})[section][name]

    return {key: one(key, value) for key, value in changes.items()}
