"""The laws that a study can name."""

from wqopt.chemistry.first_order import FirstOrder
from wqopt.chemistry.law import Law
from wqopt.chemistry.two_reactant import TwoReactant
from wqopt.study.chemistry import TWO_REACTANT, Chemistry
from wqopt.study.water import Chlorine
from wqopt.support.durations import DAY_S

_LAWS: dict[str | None, type[Law]] = {None: FirstOrder, "first-order": FirstOrder, TWO_REACTANT: TwoReactant}


def law_of(settings: Chemistry, notes: list[str]) -> Law:
    return _LAWS[settings.model].of(settings, notes)


def with_stand_in(chlorine: Chlorine, settings: Chemistry) -> Chlorine:
    """A law that replaces the bulk decay leaves its nearest first-order rate there, for what follows chlorine alone."""
    if settings.is_chlorine_alone or (per_s := law_of(settings, []).first_order_per_s(settings)) is None:
        return chlorine
    return chlorine.model_copy(update={"bulk_per_day": per_s * DAY_S})
