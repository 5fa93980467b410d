"""The key under which a cell's row is stored.

It is a digest of what the user asked for: the cell, the keys that they stated, and the network's text. It holds no
default and no key of a bundled study, so a release that adds or changes those still finds its rows.

The first two releases digested the whole study, defaults included. Their keys are rebuilt from the defaults that they
had, which `released_defaults.json` freezes.
"""

import json
from collections.abc import Collection
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from wqopt.analyses.harness.cell import Cell
from wqopt.analyses.harness.store import digest
from wqopt.network.file import NetworkFile
from wqopt.study.study import Study, dotted, stated

_RELEASED_ITEM_DEFAULTS: dict[str, dict[str, Any]] = {
    "plant.drops": {"nodes": [], "pipes": []},
    "plant.booster_faults": {"at": "0 s", "share": 0.0},
}


@dataclass(frozen=True)
class Request:
    cell: Cell
    study: Study
    users_keys: Collection[str] | None
    """If the study is a bundled one, the dotted keys that the user changed. With None the whole study is theirs."""

    @cached_property
    def key(self) -> str:
        own = {key: value for key, value in dotted(stated(self.study)).items() if self._is_users(key)}
        return self._digest(own)

    @property
    def released_keys(self) -> list[str]:
        return [self._digest(self._as_released(defaults, stated(self.study))) for defaults in _released_defaults()]

    def _digest(self, values: dict[str, Any]) -> str:
        return digest([self.cell._replace(study=""), values, self._network_text])

    @cached_property
    def _network_text(self) -> str:
        return NetworkFile.load(self.study.network, self.study.encoding).text

    def _is_users(self, key: str) -> bool:
        """Whether the user stated this key, a key inside it, or the table that holds it."""
        if self.users_keys is None:
            return True
        return any(f"{key}.".startswith(f"{own}.") or own.startswith(f"{key}.") for own in self.users_keys)

    def _as_released(self, defaults: dict[str, Any], given: dict[str, Any], prefix: str = "") -> dict[str, Any]:
        """A section as a release with these defaults wrote it out."""
        # A key that the release did not know was not in its bundled studies. If the user gives it, no row may match.
        values = {name: value for name, value in given.items() if name in defaults or self._is_users(prefix + name)}
        for name, default in defaults.items():
            key = prefix + name
            if isinstance(default, dict) and default:
                values[name] = self._as_released(default, given.get(name, {}), f"{key}.")
            elif key in _RELEASED_ITEM_DEFAULTS:
                values[name] = [_RELEASED_ITEM_DEFAULTS[key] | item for item in given.get(name, ())]
            elif default is not None:
                values.setdefault(name, default)
        return values


@cache
def _released_defaults() -> list[dict[str, Any]]:
    """Every key of each release, with null for one that had no default."""
    return list(json.loads((Path(__file__).parent / "released_defaults.json").read_bytes()).values())
