"""Options, kinds, duals, screening and stored horizons."""

import pickle
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from conftest import DATA

import wqopt
from formulations import CondensedQP, CVaRLP, FullStateLP, OnOffMILP, RobustQP

SMALL = {"model.step": "15 min", "controller.horizon": "6 h", "controller.check_every": "30 min"}
LANGUAGES = ["cvxpy", "pyomo"]
CAPPED = """from dataclasses import dataclass, replace
from formulations import CondensedQP

@dataclass(frozen=True)
class Capped(CondensedQP):
    cap_mg_per_l: float = 4.0
    rounds: int = 1

    def direct(self, horizon, solver):
        return super().direct(replace(horizon, u_max=horizon.u_max.clip(0, self.cap_mg_per_l)), solver)
"""


def net1(at="7 h", **changes):
    return wqopt.horizon(wqopt.Study.load("net1").updated(SMALL | changes), at)


@pytest.fixture
def capped(plain, tmp_path):
    (tmp_path / "capped.py").write_text(CAPPED)
    return plain.updated({"controller.formulation": f"{tmp_path}/capped.py:Capped", "duration": "2 h"})


def test_options_reach_the_formulation_and_are_saved_with_their_defaults(capped, tmp_path):
    result = wqopt.run(capped.updated({"controller.options.cap_mg_per_l": "0.03"}), out=tmp_path / "first")
    again = wqopt.run(tmp_path / "first" / "study.toml")
    assert result.doses.max().item() == pytest.approx(0.03)
    assert again.study.controller.options == {"cap_mg_per_l": 0.03, "rounds": 1}
    assert again.doses.equals(result.doses)


def test_an_instances_options_are_saved_too(plain):
    study = wqopt.Controller(plain, CVaRLP(confidence=0.5)).study
    assert (study.controller.formulation, study.controller.options) == ("cvar-lp", {"confidence": 0.5})


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"controller.options.cap": 1}, "options.cap: Capped has no such option. The nearest is 'cap_mg_per_l'"),
        ({"controller.options.rounds": 1.5}, "options.rounds: must be a valid integer"),
        ({"controller.options.cap_mg_per_l": True}, "not true or false"),
        ({"controller.formulation": "condensed-qp", "controller.options.x": 1}, "It has none"),
        ({"controller.formulation": "cvar-lp", "controller.options.confidence": 95}, "must be less than 1"),
    ],
)
def test_a_wrong_option_is_named(changes, said, capped):
    with pytest.raises(wqopt.InputError, match=said):
        wqopt.Controller(capped.updated(changes))


def test_in_a_comparison_each_formulation_takes_the_options_that_it_has(capped):
    study = capped.updated({"controller.options.cap_mg_per_l": 0.03, "baselines.same_share": False})
    own, plain, _ = wqopt.compare(study, [study.controller.formulation, "condensed-qp", "none"]).results.values()
    assert own.doses.max().item() == pytest.approx(0.03)
    assert plain.doses.max().item() > 0.04
    with pytest.raises(wqopt.InputError, match="none of condensed-qp has this option"):
        wqopt.compare(study, ["condensed-qp"])


def cone(kind_):
    class Cone(wqopt.Formulation):
        """The doses nearest to 0.3 mg/L, if they are whole tenths and lie within a ball."""

        kind = kind_

        def to_cvxpy(self, h):
            dose, tenths = cp.Variable(h.shape, name="dose"), cp.Variable(h.shape, integer=True)
            if kind_ == "SOCP":
                return cp.Problem(cp.Maximize(cp.sum(dose)), [cp.norm(dose, "fro") <= 1])
            return cp.Problem(cp.Minimize(cp.sum_squares(dose - 0.33)), [dose == tenths / 10])

        def to_pyomo(self, h):
            m = pyo.ConcreteModel()
            m.dose, m.tenths = pyo.Var(range(len(h.b))), pyo.Var(range(len(h.b)), domain=pyo.Integers, bounds=(0, 9))
            m.whole = pyo.Constraint(range(len(h.b)), rule=lambda m, k: m.dose[k] == m.tenths[k] / 10)
            m.objective = pyo.Objective(expr=sum((each - 0.33) ** 2 for each in m.dose.values()))
            return m

    return Cone()


def test_a_cone_and_an_integer_qp_get_solvers_that_fit():
    h = net1(**{"controller.horizon": "2 h"})
    assert cone("SOCP").solve(h).u == pytest.approx(len(h.b) ** -0.5, abs=1e-6)
    for language in LANGUAGES:
        assert cone("MIQP").solve(h, language).u == pytest.approx(0.3, abs=1e-6)


@pytest.mark.parametrize("language", LANGUAGES)
@pytest.mark.parametrize("kind", ["MIQP", "QP"])
def test_an_integer_qp_on_highs_is_refused_with_the_reason_however_it_is_declared(kind, language):
    with pytest.raises(wqopt.InputError, match="HiGHS solves no cone, and no QP with integers"):
        cone(kind).solve(net1(), language, "highs")


def test_an_unknown_kind_is_refused(plain):
    with pytest.raises(wqopt.InputError, match=r"Cone\.kind is 'MIP', and must be one of: LP, QP, SOCP"):
        wqopt.Controller(plain, cone("MIP"))


@pytest.mark.parametrize("backend", ["direct", "cvxpy", "pyomo"])
def test_a_qp_that_is_not_convex_is_never_called_optimal(backend):
    class Saddle(CondensedQP):
        def direct(self, h, solver):
            return super().direct(replace(h, R=-h.R), solver)

        def to_cvxpy(self, h):
            dose = cp.Variable(h.shape, name="dose", bounds=[0, 1])
            return cp.Problem(cp.Minimize(-cp.sum_squares(dose)))

        def to_pyomo(self, h):
            m = pyo.ConcreteModel()
            m.dose = pyo.Var(range(len(h.b)), bounds=(0, 1))
            m.objective = pyo.Objective(expr=sum(x**2 for x in m.dose.values()) - 3 * m.dose[0] * m.dose[1])
            return m

    solution = Saddle().solve(net1(), backend, "highs")
    assert solution.status == "failed"
    assert "not convex" in solution.message or "DCP" in solution.message


@pytest.mark.parametrize("backend", ["direct", "cvxpy", "pyomo"])
def test_the_options_verbose_and_solver_work(backend, capfd):
    solution = CondensedQP().solve(net1(), backend, "highs", options={"verbose": True, "solver": "choose"})
    assert solution.status == "optimal", solution.message
    assert "HiGHS" in "".join(capfd.readouterr())


class MarketSplit(wqopt.Formulation):
    """Any choice is feasible, and proving the best takes hours."""

    kind = "MILP"
    weights = np.random.default_rng(0).integers(0, 100, (6, 50))

    def to_cvxpy(self, h):
        dose, x = cp.Variable(h.shape, name="dose"), cp.Variable(50, boolean=True)
        miss = cp.norm1(self.weights @ x - self.weights.sum(axis=1) // 2)
        return cp.Problem(cp.Minimize(1 + miss), [dose == 0.1])

    def to_pyomo(self, h):
        m = pyo.ConcreteModel()
        m.dose, m.x = pyo.Var(range(len(h.b)), bounds=(0.1, 0.1)), pyo.Var(range(50), domain=pyo.Binary)
        m.over, m.under = pyo.Var(range(6), bounds=(0, None)), pyo.Var(range(6), bounds=(0, None))
        totals = [sum(int(w) * m.x[j] for j, w in enumerate(row)) - int(row.sum() // 2) for row in self.weights]
        m.split = pyo.Constraint(range(6), rule=lambda m, i: totals[i] == m.over[i] - m.under[i])
        m.objective = pyo.Objective(expr=1 + sum(m.over.values()) + sum(m.under.values()) + sum(m.dose.values()) / 1e6)
        return m


@pytest.mark.parametrize("language", LANGUAGES)
def test_an_integer_solve_that_reaches_its_time_limit_gives_its_best_doses_and_its_gap(language):
    solution = MarketSplit().solve(net1(), language, time_limit="0.7 s")
    assert (solution.status, solution.duals) == ("feasible", None)
    assert solution.u == pytest.approx(0.1)
    assert solution.gap == pytest.approx(1 - 1 / solution.objective, abs=1e-3)  # its bound is that of the relaxation


@pytest.mark.parametrize("changes", [{}, {"band.bounds": "hard", "controller.nodes": ["11", "22"]}], ids=str)
@pytest.mark.parametrize("backend", ["direct", *LANGUAGES])
def test_duals_are_what_tightening_the_bounds_adds_to_the_objective(backend, changes):
    h = net1(**changes)
    if not h.hard:
        h = replace(h, upper=np.minimum(h.upper, np.maximum(h.free, 0.4) + 0.01))
    duals, rng = CondensedQP().solve(h, backend).duals, np.random.default_rng(0)
    shifts = {
        "lower": rng.uniform(0.5, 1, len(h.free)),
        "upper": -np.ones(len(h.free)),
    }  # upper rows come in equal sets

    def objective(side, step):
        return CondensedQP().solve(replace(h, **{side: getattr(h, side) + step * shifts[side]}), "direct").objective

    for side, shift in shifts.items():
        slope = (objective(side, 1e-5) - objective(side, -1e-5)) / 2e-5
        assert duals[side] @ abs(shift) == pytest.approx(slope, rel=0.02 if h.hard else 2e-3, abs=1e-6)
    assert duals["lower"].sum() > 0.01
    assert h.hard or duals["upper"].sum() > 0.01


def test_the_duals_of_soft_bounds_agree_row_by_row_on_all_back_ends():
    direct, *others = (CondensedQP().solve(net1(), backend).duals["lower"] for backend in ("direct", *LANGUAGES))
    for other in others:
        assert other == pytest.approx(direct, abs=1e-3 * direct.max())


@pytest.mark.parametrize("language", LANGUAGES)
@pytest.mark.parametrize("formulation", [CondensedQP, RobustQP, CVaRLP])
def test_screening_gives_the_whole_models_optimum_from_a_poor_start(formulation, language):
    h = net1(**{"band.upper_mg_per_l": 0.9})
    h = replace(h, u_guess=0.05 + 0 * h.u_guess)
    whole, screened = (formulation().solve(h, language, screen=screen) for screen in (False, True))
    assert screened.objective == pytest.approx(whole.objective, rel=1e-5)
    assert screened.constraints < whole.constraints
    assert screened.horizon is h
    assert len(screened.duals["lower"]) == len(h.free)


def test_a_subclass_is_screened_only_while_its_model_is_its_parents():
    class Mixin:
        def to_cvxpy(self, h):
            return super().to_cvxpy(h)

    class Same(CondensedQP):
        pass

    class Mixed(Mixin, CondensedQP):
        pass

    class Again(Mixed):
        allows_screening = True

    assert [each.allows_screening for each in (Same, Mixed, Again)] == [True, False, True]


@pytest.mark.parametrize("way", ["file", "pickle"])
def test_a_stored_horizon_solves_as_it_did(way, tmp_path):
    h = net1(**{"band.upper_mg_per_l": 0.6, "band.safety_limit_mg_per_l": 4, "dosing.min_dose": 0.2})
    h.save(tmp_path / "decision.npz")
    back = wqopt.Horizon.load(tmp_path / "decision.npz") if way == "file" else pickle.loads(pickle.dumps(h))
    for formulation in (CondensedQP(), RobustQP(), FullStateLP(), OnOffMILP(1)):
        assert formulation.solve(back).doses.equals(formulation.solve(h).doses)
    assert back.rows.equals(h.rows)


def test_a_solution_pickles_with_its_duals():
    solution = CondensedQP().solve(net1())
    assert pickle.loads(pickle.dumps(solution)).duals["lower"] == pytest.approx(solution.duals["lower"])


def test_the_stored_horizon_of_format_1_opens_and_any_other_file_is_refused():
    h = wqopt.Horizon.load(DATA / "format-3" / "horizon.npz")
    assert CondensedQP().solve(h).objective == pytest.approx(CondensedQP().solve(h, "cvxpy").objective)
    assert (h.boosters, len(h.scenarios)) == (("11", "22", "31"), 3)
    with pytest.raises(wqopt.InputError, match="is not a saved horizon"):
        wqopt.Horizon.load(DATA / "format-3" / "checkpoint.npz")


def test_a_policy_has_options_too(plain):
    @dataclass
    class Level(wqopt.Policy):
        dose: float = 0.2

        def decide(self, observation):
            return {"J1": self.dose}

    assert wqopt.Controller(plain, Level(0.3)).study.controller.options == {"dose": 0.3}


LOOSE_PLUG_IN = """from __future__ import annotations
import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING
from formulations import CondensedQP
if TYPE_CHECKING:
    from numpy.typing import NDArray

@dataclass
class Loose(CondensedQP):
    percent: float = 50
    cap_kg: float = math.inf
    count: int = 2.5
    weights: NDArray | None = None
    seen: list = field(default_factory=list)

    def __post_init__(self):
        self.percent /= 100
        self.seen.append(1)
"""


def test_a_plug_in_that_changes_its_fields_or_types_them_loosely_repeats_its_run(tmp_path):
    (tmp_path / "loose.py").write_text(LOOSE_PLUG_IN)
    given = {"controller.formulation": f"{tmp_path}/loose.py:Loose", "controller.options.percent": 80}
    wqopt.Controller(wqopt.Study.load("net1").updated(given)).save(tmp_path / "state.npz")
    saved = wqopt.Controller.load(tmp_path / "state.npz").study.controller.options
    assert saved == {"percent": 80, "cap_kg": np.inf, "count": 2.5, "seen": []}
