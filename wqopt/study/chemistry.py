"""The section about what chlorine reacts with, and the by-products that this makes."""

from typing import Annotated, Literal, Self

from pydantic import Field

from wqopt.study.fields import AnyCase, Id, NonNegative, Positive, Settings

TWO_REACTANT = "two-reactant"
_OF_TWO_REACTANTS = ("fast_mg_per_l", "slow_mg_per_l", "fast_l_per_mg_h", "slow_l_per_mg_h")

Demand = Annotated[NonNegative, Field(le=1e6)]
Rate = Annotated[Positive, Field(le=1000)]
Thm = Annotated[NonNegative, Field(le=10_000)]


class SourceWater(Settings):
    """The water of one reservoir or inflow. A key left out has the value of [chemistry]."""

    fast_mg_per_l: Demand | None = None
    slow_mg_per_l: Demand | None = None
    supply_thm_ug_per_l: Thm | None = None


class Chemistry(Settings):
    """What chlorine reacts with in the water, and the trihalomethanes (THM) that this makes."""

    model: Annotated[Literal["first-order", "two-reactant"], AnyCase] | None = None
    """By default the network's own decay. "two-reactant" replaces its bulk decay, and keeps its walls."""
    fast_mg_per_l: Demand | None = None
    """The supply's fast reactant, as the chlorine that it can consume."""
    slow_mg_per_l: Demand | None = None
    """The same for its slow reactant."""
    fast_l_per_mg_h: Rate | None = None
    """The fast reactant's rate constant; 0.28 is assumed."""
    slow_l_per_mg_h: Rate | None = None
    """The slow reactant's rate constant; 0.0071 is assumed."""
    thm_yield_ug_per_mg: Annotated[NonNegative, Field(le=1000)] | None = None
    """THM made by each mg of chlorine that the water consumes. Without it, THM is not modelled."""
    supply_thm_ug_per_l: Thm | None = None
    """THM in the supply, and everywhere at the start; 0 is assumed."""
    sources: dict[Id, SourceWater] = {}
    """Reservoirs and inflows whose water differs, by node ID: {fast_mg_per_l, slow_mg_per_l, supply_thm_ug_per_l}."""

    @property
    def has_thm(self) -> bool:
        return self.thm_yield_ug_per_mg is not None

    @property
    def is_chlorine_alone(self) -> bool:
        return self.model != TWO_REACTANT and not self.has_thm

    def of_source(self, name: str) -> Self:
        return self.model_copy(update=dict(_given(self.sources[name])))

    def overridden(self, other: "Chemistry") -> Self:
        """With the keys that the other gives. Another model leaves this one's own keys behind."""
        base = self
        if other.model not in (None, TWO_REACTANT):
            sources = {
                name: SourceWater(supply_thm_ug_per_l=it.supply_thm_ug_per_l) for name, it in self.sources.items()
            }
            base = self.model_copy(update=dict.fromkeys(_OF_TWO_REACTANTS) | {"sources": sources})
        return base.model_copy(update=dict(_given(other)))

    def check(self, section: str) -> None:
        """Refuse keys that are missing, or that would have no effect."""
        tables: dict[str, Settings] = {section: self}
        tables |= {f"{section}.sources.{name}": source for name, source in self.sources.items()}
        for place, table in tables.items():
            for key, _ in _given(table):
                if key in _OF_TWO_REACTANTS and self.model != TWO_REACTANT:
                    raise ValueError(f'{place}.{key} has no effect without {section}.model = "{TWO_REACTANT}"')
                if key == "supply_thm_ug_per_l" and not self.has_thm:
                    raise ValueError(f"{place}.{key} has no effect without {section}.thm_yield_ug_per_mg")
        if self.model == TWO_REACTANT and None in (self.fast_mg_per_l, self.slow_mg_per_l):
            raise ValueError(
                f'{section}.model = "{TWO_REACTANT}" needs fast_mg_per_l and slow_mg_per_l, which differ from water to '
                "water. `wqopt calibrate --bottle` finds them from a bottle test"
            )


def _given(table: Settings) -> list[tuple[str, object]]:
    return [(key, value) for key, value in table if value not in (None, {})]
