"""Linear and quadratic programs."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ...row import Answer, Array, Peer
from ...timing import timed
from ..conic import with_clarabel
from .data import Everyday, clouds, market, row, series, survey


class Quantile(Everyday):
    variable, level, best = "w c", 0.9, 4143.684437691745

    def objective(self, x: Array) -> float:
        residual = self.data["heavy"] - self.data["A"] @ x[:-1] - x[-1]
        return float(np.maximum(self.level * residual, (self.level - 1) * residual).sum())


def with_highs(problem: Quantile, _: float) -> Answer:
    """The dual program, whose multipliers are the coefficients. A vertex is exact, so no tolerance is set."""
    from scipy.optimize import linprog

    rows = np.vstack([problem.data["A"].T, np.ones(len(problem.data["A"]))])
    found, seconds = timed(lambda: linprog(
        -problem.data["heavy"], A_eq=rows, b_eq=np.zeros(len(rows)), bounds=(problem.level - 1, problem.level)))
    return -found.eqlin.marginals, seconds


class Transport(Everyday):
    variable, best = "P", 0.07661984303897519

    def objective(self, x: Array) -> float:
        return float(np.vdot(self.data["C"], x))

    def violation(self, x: Array) -> float:
        plan = x.reshape(self.data["C"].shape)
        return float(
            max(np.abs(plan.sum(1) - self.data["a"]).max(), np.abs(plan.sum(0) - self.data["b"]).max(), -x.min())
        )


def with_pot(problem: Transport, _: float) -> Answer:
    import ot

    plan, seconds = timed(lambda: ot.emd(problem.data["a"], problem.data["b"], problem.data["C"]))
    return plan.ravel(), seconds


class TrendFilter(Everyday):
    weight, best = 2000.0, 10088.64682525092

    def objective(self, x: Array) -> float:
        return float(np.sum((x - self.data["y"]) ** 2) / 2 + self.weight * np.abs(np.diff(x, 2)).sum())


def trend_with_clarabel(problem: TrendFilter, tolerance: float) -> Answer:
    import cvxpy as cp

    x = cp.Variable(len(problem.data["y"]))
    cost = cp.sum_squares(x - problem.data["y"]) / 2 + problem.weight * cp.norm1(cp.diff(x, 2))
    return with_clarabel(cp.Problem(cp.Minimize(cost)), x, tolerance)


class Portfolio(Everyday):
    variable, aversion, cap, best = "w", 20.0, 0.01, 0.04158703927397982

    def objective(self, x: Array) -> float:
        risk = np.sum((self.data["F"].T @ x) ** 2) + np.sum((self.data["d"] * x) ** 2)
        return float(self.aversion * risk - self.data["mu"] @ x)

    def violation(self, x: Array) -> float:
        return float(max(abs(x.sum() - 1), -x.min(), x.max() - self.cap))


def with_piqp(problem: Portfolio, tolerance: float) -> Answer:
    """The factor exposures are unknowns of their own, which keeps the matrices sparse."""
    import piqp

    assets, factors = problem.data["F"].shape
    hessian = sp.csc_matrix(sp.diags(2 * problem.aversion * np.append(problem.data["d"] ** 2, np.ones(factors))))
    rows = sp.csc_matrix(np.block([[problem.data["F"].T, -np.eye(factors)], [np.ones(assets), np.zeros(factors)]]))
    free = np.full(factors, np.inf)
    solver = piqp.SparseSolver()
    for name in ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"):
        setattr(solver.settings, name, tolerance)

    def solve() -> None:
        solver.setup(hessian, np.append(-problem.data["mu"], np.zeros(factors)), rows, np.append(np.zeros(factors), 1),
                     x_l=np.append(np.zeros(assets), -free), x_u=np.append(np.full(assets, problem.cap), free))
        solver.solve()

    seconds = timed(solve)[1]
    return np.array(solver.result.x[:assets]), seconds


ROWS = [
    row("quantile", Quantile, survey, (10000, 30, 20), Peer("HiGHS on the dual", with_highs, 1e-7)),
    row("transport", Transport, clouds, (200,), Peer("POT", with_pot, 1e-7)),
    row("trend-filter", TrendFilter, series, (20000,), Peer("Clarabel", trend_with_clarabel, 1e-4)),
    row("factor-portfolio", Portfolio, market, (5000, 40), Peer("PIQP", with_piqp, 1e-4)),
]
