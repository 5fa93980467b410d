"""A network file's text with a study's changes, ready to be opened in EPANET any number of times."""

import re
import tempfile
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Self

from wqopt.errors import InputError, nearest
from wqopt.network.project import EN, Project
from wqopt.study.files import CASES, is_packaged
from wqopt.study.water import Chlorine, Operation
from wqopt.support.durations import DAY_S
from wqopt.support.textfiles import read_text

ASSUMED = Chlorine(supply_mg_per_l=1.0, initial_mg_per_l=0.5, bulk_per_day=-0.5)
_MG_PER_UNIT = {"mg/l": 1.0, "mg": 1.0, "ppm": 1.0, "g/m3": 1.0, "ppb": 1e-3} | dict.fromkeys(
    ("ug/l", "µg/l", "μg/l", "ug"), 1e-3
)


@dataclass(frozen=True)
class NetworkFile:
    name: str
    text: str = field(repr=False)
    guessed_encoding: bool = False
    from_wntr: bool = False
    chlorine: Chlorine = field(default_factory=Chlorine)
    operation: Operation = field(default_factory=Operation)
    decay_factor: float = 1.0

    @classmethod
    def load(cls, source: Any, encoding: str | None = None) -> Self:
        """Read a path, a packaged network such as "wntr:Net1", or a wntr model."""
        if isinstance(source, cls):
            return source
        if isinstance(source, str | Path):
            path = packaged_path(str(source)) if is_packaged(source) else Path(source)
            return cls(path.name, *read_text(path, encoding))
        import wntr

        if not isinstance(source, wntr.network.WaterNetworkModel):
            raise InputError(f"A network is an .inp file or a wntr model, not {type(source).__name__}.")
        with tempfile.TemporaryDirectory(prefix="wqopt-") as folder:
            path = Path(folder) / "model.inp"
            wntr.network.write_inpfile(source, str(path), units=source.options.hydraulic.inpfile_units)
            text, _ = read_text(path)
        # wntr heads the file with the time of writing, which would make equal models differ.
        text = re.sub(r"\A(;.*\n)+", "", text)
        return cls(Path(source.name or "wntr model").name, text, from_wntr=True)

    def open(self) -> "ChlorineProject":
        return ChlorineProject(self)


def packaged_path(source: str) -> Path:
    package, _, name = source.partition(":")
    spec = find_spec(package)  # finds wntr without the second that importing it takes
    if spec is None or spec.origin is None:
        raise InputError(f"{source} needs the {package} package, which is not installed.")
    folder = Path(spec.origin).parent / "library/networks" if package == "wntr" else CASES
    files = {path.stem.lower(): path for path in folder.glob("*.inp")}
    if name.lower() not in files:
        raise InputError(f"{package} has no network {name!r}. {nearest(name, (p.stem for p in files.values()))}")
    return files[name.lower()]


class ChlorineProject(Project):
    """A project that simulates chlorine, whatever its file did. `notes` says what was assumed."""

    def __init__(self, file: NetworkFile) -> None:
        super().__init__(file.text, file.name)
        self.notes: list[str] = []
        self.mg_per_l = 1.0
        """One of the project's concentration units, in mg/L."""
        self.pipes = [k for k in self.links if self.api.getlinktype(k) <= EN.EN_PIPE]
        self.tanks = [i for i in self.nodes if self.api.getnodetype(i) == EN.EN_TANK]
        kind, chemical, unit, _ = self.api.getqualinfo()
        if kind == EN.EN_CHEM:
            self._read_chemical(file.text, chemical, unit)
            self._apply(file.chlorine)
        else:
            self._apply(self._assume_chlorine(file.chlorine))
        self._operate(file.operation)
        if file.decay_factor != 1:
            self._scale_decay(file.decay_factor)
        if not self.api.gettimeparam(EN.EN_DURATION):
            self.api.settimeparam(EN.EN_DURATION, DAY_S)
            self.steady = True
        else:
            self.steady = False

    def _read_chemical(self, text: str, chemical: str, unit: str) -> None:
        # After the keyword CHEMICAL, EPANET skips the unit and reports mg/L.
        if skipped := re.search(r"^[ \t]*QUAL\w*[ \t]+CHEM\w*[ \t]+(\S*/L)\b", text, re.IGNORECASE | re.MULTILINE):
            unit = skipped[1]
        if unit.lower() not in _MG_PER_UNIT:
            raise InputError(f"{self.name}, [OPTIONS] QUALITY: the unit {unit!r} is neither mg/L nor ug/L.")
        self.mg_per_l = _MG_PER_UNIT[unit.lower()]
        if not re.match("chlor|clor|cl|chem|free|hocl", chemical, re.IGNORECASE):
            self.notes.append(f"The file's chemical, {chemical}, is treated as chlorine.")

    def _assume_chlorine(self, given: Chlorine) -> Chlorine:
        """The file's qualities and sources are ages or percentages, so only its decay can be kept."""
        limit = self.api.getoption(EN.EN_CONCENLIMIT)
        self.api.setqualtype(EN.EN_CHEM, "Chlorine", "mg/L", "")
        self.api.setoption(EN.EN_CONCENLIMIT, limit)
        for node in self.nodes:
            if self.api.getnodevalue(node, EN.EN_SOURCEQUAL):
                self.set_source(node, EN.EN_CONCEN, 0)
        assumed = {key: value for key, value in ASSUMED if value is not None and getattr(given, key) is None}
        if self.link_values(EN.EN_KBULK).any() or self.link_values(EN.EN_KWALL).any():
            assumed.pop("bulk_per_day", None)
        if assumed:
            values = ", ".join(f"{key} = {value:g}" for key, value in assumed.items())
            self.notes.append(f"{self.name} has no chlorine set-up. Assumed: {values}. Set them under [chlorine].")
        return given.model_copy(update=assumed)

    def _apply(self, chlorine: Chlorine) -> None:
        api = self.api
        in_tanks = chlorine.initial_tank_mg_per_l
        levels = {
            EN.EN_JUNCTION: chlorine.initial_mg_per_l,
            EN.EN_RESERVOIR: chlorine.supply_mg_per_l,
            EN.EN_TANK: chlorine.initial_mg_per_l if in_tanks is None else in_tanks,
        }
        for node in self.nodes:
            kind = api.getnodetype(node)
            if (level := levels[kind]) is not None:
                api.setnodevalue(node, EN.EN_INITQUAL, level / self.mg_per_l)
            if chlorine.supply_mg_per_l is None:
                continue
            if kind == EN.EN_RESERVOIR and api.getnodevalue(node, EN.EN_SOURCEQUAL):
                self.set_source(node, EN.EN_CONCEN, 0)
            elif kind == EN.EN_JUNCTION and api.getnodevalue(node, EN.EN_BASEDEMAND) < 0:
                self.set_source(node, EN.EN_CONCEN, chlorine.supply_mg_per_l / self.mg_per_l)
        if chlorine.bulk_per_day is not None:
            for option, value in ((EN.EN_BULKORDER, 1), (EN.EN_TANKORDER, 1), (EN.EN_CONCENLIMIT, 0)):
                api.setoption(option, value)
            for pipe in self.pipes:
                api.setlinkvalue(pipe, EN.EN_KBULK, chlorine.bulk_per_day)
            for tank in self.tanks:
                api.setnodevalue(tank, EN.EN_TANK_KBULK, chlorine.bulk_per_day)
        if chlorine.wall_m_per_day is not None:
            api.setoption(EN.EN_WALLORDER, 1)
            for pipe in self.pipes:
                api.setlinkvalue(pipe, EN.EN_KWALL, chlorine.wall_m_per_day / self.length_m)

    def _operate(self, operation: Operation) -> None:
        api = self.api
        if operation.remove_controls:
            for count, delete in ((EN.EN_CONTROLCOUNT, api.deletecontrol), (EN.EN_RULECOUNT, api.deleterule)):
                for index in range(api.getcount(count), 0, -1):
                    delete(index)
        patterns = {api.getpatternid(i): i for i in range(1, api.getcount(EN.EN_PATCOUNT) + 1)}
        for name, values in operation.patterns.items():
            if name not in patterns:
                raise InputError(f"operation.patterns: {self.name} has no pattern {name!r}. {nearest(name, patterns)}")
            self.set_pattern(patterns[name], values)

    def _scale_decay(self, factor: float) -> None:
        api = self.api
        for pipe in self.pipes:
            for code in (EN.EN_KBULK, EN.EN_KWALL):
                api.setlinkvalue(pipe, code, factor * api.getlinkvalue(pipe, code))
        for tank in self.tanks:
            api.setnodevalue(tank, EN.EN_TANK_KBULK, factor * api.getnodevalue(tank, EN.EN_TANK_KBULK))
