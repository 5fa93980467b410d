"""An EPANET project made to simulate chlorine, with a study's changes."""

import re
from functools import cached_property

from wqopt.errors import InputError, nearest
from wqopt.network.lines import option
from wqopt.network.project import EN, Project
from wqopt.study.water import Chlorine, Operation
from wqopt.support.durations import DAY_S

ASSUMED = Chlorine(supply_mg_per_l=1.0, initial_mg_per_l=0.5, bulk_per_day=-0.5)
_MG_PER_UNIT = {"mg/l": 1.0, "mg": 1.0, "ppm": 1.0, "g/m3": 1.0, "ppb": 1e-3} | dict.fromkeys(
    ("ug/l", "µg/l", "μg/l", "ug"), 1e-3
)


class ChlorineProject(Project):
    """A project that simulates chlorine, whatever its file did. `notes` says what was assumed."""

    def __init__(self, text: str, name: str, chlorine: Chlorine, operation: Operation, decay_factor: float) -> None:
        super().__init__(text, name)
        self.notes = [f"{name} is in an older or special form: {'; '.join(self.upgrades)}."] if self.upgrades else []
        self.mg_per_l = 1.0
        """One of the project's concentration units, in mg/L."""
        self.pipes = [k for k in self.links if self.api.getlinktype(k) <= EN.EN_PIPE]
        self.tanks = [i for i in self.nodes if self.api.getnodetype(i) == EN.EN_TANK]
        has_chemical = self.api.getqualinfo()[0] == EN.EN_CHEM
        self.is_start_assumed = not has_chemical and chlorine.initial_mg_per_l is None
        if has_chemical:
            self._read_chemical(option(text, "QUAL"))
            self._apply(chlorine)
        else:
            self._apply(self._assume_chlorine(chlorine))
        self._operate(operation)
        self.notes += chlorine.temperature_notes
        if (bulk_factor := decay_factor * chlorine.temperature_factor) != 1 or decay_factor != 1:
            self._scale_decay(bulk_factor, decay_factor)
        if not self.api.gettimeparam(EN.EN_DURATION):
            self.api.settimeparam(EN.EN_DURATION, DAY_S)
            self.steady = True
        else:
            self.steady = False

    def _read_chemical(self, words: list[str]) -> None:
        """EPANET takes a name's second word for the unit, and skips the unit after the keyword CHEMICAL."""
        name, others = words[:1], [word.strip("()[]") for word in words[1:]]
        while others and re.match("chlor|clor|resid|free|frei|libre|livre|libero|total", others[0], re.IGNORECASE):
            name.append(others.pop(0))
        chemical, is_keyword = " ".join(name), " ".join(name).upper().startswith("CHEM")
        units = [word for word in others if word.lower() in _MG_PER_UNIT or "/" in word]
        unit = (units or ([] if is_keyword else others) or ["mg/L"])[0]
        if unit.lower() not in _MG_PER_UNIT:
            raise InputError(f"{self.name}, [OPTIONS] QUALITY: the unit {unit!r} is neither mg/L nor ug/L.")
        self.mg_per_l = _MG_PER_UNIT[unit.lower()]
        if chemical and not re.search(r"\b(chlor|clor|cl|chem|free|hocl)", chemical, re.IGNORECASE):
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
        if not (self.inflows or any(self.api.getnodetype(node) == EN.EN_RESERVOIR for node in self.nodes)):
            assumed.pop("supply_mg_per_l", None)
        had_growth = self._drop_growth()
        if self.link_values(EN.EN_KBULK).any() or self.link_values(EN.EN_KWALL).any():
            assumed.pop("bulk_per_day", None)
        if assumed:
            values = ", ".join(f"{key} = {value:g}" for key, value in assumed.items())
            self.notes.append(f"{self.name} has no chlorine set-up. Assumed: {values}. Set them under [chlorine].")
        if had_growth:
            self.notes.append(
                f"The positive coefficients in {self.name} are growth, not chlorine's, and were left out."
            )
        return given.model_copy(update=assumed)

    def _drop_growth(self) -> bool:
        api = self.api
        pipes = [(k, code) for k in self.pipes for code in (EN.EN_KBULK, EN.EN_KWALL) if api.getlinkvalue(k, code) > 0]
        tanks = [tank for tank in self.tanks if api.getnodevalue(tank, EN.EN_TANK_KBULK) > 0]
        for pipe, code in pipes:
            api.setlinkvalue(pipe, code, 0)
        for tank in tanks:
            api.setnodevalue(tank, EN.EN_TANK_KBULK, 0)
        if pipes or tanks:
            api.setoption(EN.EN_CONCENLIMIT, 0)  # it was the limit of that growth
        return bool(pipes or tanks)

    @cached_property
    def inflows(self) -> list[int]:
        """The junctions where water may enter: by a negative demand in any category, or a negative multiplier."""
        api = self.api
        lowest = {i: min(self.pattern(i), default=1) for i in range(1, api.getcount(EN.EN_PATCOUNT) + 1)}
        usual = int(api.getoption(EN.EN_DEMANDPATTERN))

        def gives_water(node: int, category: int) -> bool:
            base = api.getbasedemand(node, category)
            return base < 0 or (base > 0 and lowest.get(api.getdemandpattern(node, category) or usual, 1) < 0)

        junctions = (node for node in self.nodes if api.getnodetype(node) == EN.EN_JUNCTION)
        return [i for i in junctions if any(gives_water(i, k + 1) for k in range(api.getnumdemands(i)))]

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
            is_replaced = kind == EN.EN_RESERVOIR and chlorine.supply_mg_per_l is not None
            if is_replaced and api.getnodevalue(node, EN.EN_SOURCEQUAL):
                self.set_source(node, EN.EN_CONCEN, 0)
        if chlorine.supply_mg_per_l is not None:
            for node in self.inflows:
                self.set_source(node, EN.EN_CONCEN, chlorine.supply_mg_per_l / self.mg_per_l)
        if chlorine.bulk_per_day is not None:
            for code, value in ((EN.EN_BULKORDER, 1), (EN.EN_TANKORDER, 1), (EN.EN_CONCENLIMIT, 0)):
                api.setoption(code, value)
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
        patterns = {self.pattern_id(i): i for i in range(1, api.getcount(EN.EN_PATCOUNT) + 1)}
        for name, values in operation.patterns.items():
            if name not in patterns:
                raise InputError(f"operation.patterns: {self.name} has no pattern {name!r}. {nearest(name, patterns)}")
            self.set_pattern(patterns[name], values)

    def _scale_decay(self, bulk_factor: float, wall_factor: float) -> None:
        api = self.api
        for pipe in self.pipes:
            for code, factor in ((EN.EN_KBULK, bulk_factor), (EN.EN_KWALL, wall_factor)):
                api.setlinkvalue(pipe, code, factor * api.getlinkvalue(pipe, code))
        for tank in self.tanks:
            api.setnodevalue(tank, EN.EN_TANK_KBULK, bulk_factor * api.getnodevalue(tank, EN.EN_TANK_KBULK))
