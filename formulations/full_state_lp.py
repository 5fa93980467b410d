"""The paper's linear program, with every state at every step as a variable.

    minimise    bᵀu + Σ penalty · s
    subject to  E(k) x(k+1) = A(k) x(k) + B(k) u(k) + f(k)   for every step k
                lower - s ≤ C x + bias ≤ upper,   s ≥ 0
                0 ≤ u ≤ u_max,   |D u - u_before| ≤ du_max

Hard bounds have no s. `horizon.dynamics` holds the steps stacked into one equation.
"""

from typing import Any

from scipy import sparse

from wqopt.modeling import Formulation, Horizon, pyomo_rows


class FullStateLP(Formulation):
    """Least chlorine over all states and inputs."""

    kind = "LP"
    uses_states = True

    def to_cvxpy(self, horizon: Horizon) -> Any:
        import cvxpy as cp

        h = horizon
        E, A, B, f, C, bias, states = h.dynamics
        dose = cp.Variable(h.shape, name="dose", bounds=[0, h.u_max.reshape(h.shape)])
        state = cp.Variable((len(f) // len(states), len(states)), name="state")
        u, x = cp.vec(dose, order="C"), cp.vec(state, order="C")

        objective = h.b @ u
        constraints = [
            ((E - A) @ x == B @ u + f).set_label("transport"),
            (C[h.high] @ x + bias[h.high] <= h.upper[h.high]).set_label("upper"),
        ]
        if h.low.size:
            s = 0 if h.hard else cp.Variable(h.low.size, name="shortfall", nonneg=True)
            constraints.append((C[h.low] @ x + bias[h.low] >= h.lower[h.low] - s).set_label("lower"))
            if not h.hard:
                objective += h.penalty[h.low] @ s
        if h.ramped.size:
            constraints.append((cp.abs((h.D @ u - h.u_before)[h.ramped]) <= h.du_max[h.ramped]).set_label("ramp"))
        return cp.Problem(cp.Minimize(objective), constraints)

    def to_pyomo(self, horizon: Horizon) -> Any:
        import pyomo.environ as pyo

        h, m = horizon, pyo.ConcreteModel("full_state_lp")
        E, A, B, f, C, bias, states = h.dynamics
        m.blocks, m.boosters = pyo.RangeSet(0, h.shape[0] - 1), pyo.Set(initialize=h.boosters)
        m.steps, m.states = pyo.RangeSet(len(f) // len(states)), pyo.Set(initialize=states)
        m.low, m.high, m.ramped = (pyo.Set(initialize=rows.tolist()) for rows in (h.low, h.high, h.ramped))
        u_max = dict(zip(m.blocks * m.boosters, h.u_max.tolist(), strict=True))
        m.dose = pyo.Var(m.blocks, m.boosters, bounds=lambda m, *move: (0, u_max[move]), initialize=0)
        m.state = pyo.Var(m.steps, m.states)
        m.shortfall = pyo.Var([] if h.hard else m.low, bounds=(0, None))
        u, x, s = list(m.dose.values()), list(m.state.values()), dict(m.shortfall.items())
        y, du = pyomo_rows(C, x, bias), pyomo_rows(h.D, u, -h.u_before)
        balance = dict(zip(m.state, pyomo_rows(sparse.hstack([E - A, -B]), x + u, -f), strict=True))

        m.transport = pyo.Constraint(m.steps, m.states, rule=lambda m, *index: balance[index] == 0)
        m.lower = pyo.Constraint(m.low, rule=lambda m, i: y[i] + s.get(i, 0) >= h.lower[i])
        m.upper = pyo.Constraint(m.high, rule=lambda m, i: y[i] <= h.upper[i])
        m.ramp = pyo.Constraint(m.ramped, rule=lambda m, i: (-h.du_max[i], du[i], h.du_max[i]))
        m.cost = pyo.Expression(expr=pyo.quicksum(b * move for b, move in zip(h.b.tolist(), u, strict=True)))
        m.penalty = pyo.Expression(expr=pyo.quicksum(float(h.penalty[i]) * s[i] for i in s))
        m.objective = pyo.Objective(expr=m.cost + m.penalty)
        return m
