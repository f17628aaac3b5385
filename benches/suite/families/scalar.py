"""Small smooth models, for Ipopt and SciPy's least_squares, both with exact derivatives from CasADi."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
from scipy.optimize import least_squares

from ..row import Array
from ..timing import median_seconds, timed
from .translate import Model

Attempt = tuple[float, float, float]  # the tolerance, the seconds, and the objective (infinite if not feasible)

FEASIBILITY = 1e-6
TOLERANCES = (1e-4, 1e-6, 1e-8, 1e-11, 1e-15)  # each peer is credited with its fastest accurate run
IPOPT_TIGHTEST = 1e-11


def compiled(x: Any, expression: Any) -> Callable[[Array], Array]:
    """A NumPy function. CasADi's buffers skip the conversions that cost more than the arithmetic."""
    buffer, evaluate = ca.Function("f", [x], [ca.densify(expression)]).buffer()
    point, result = np.zeros(x.numel()), np.zeros(expression.numel())
    buffer.set_arg(0, point.data)
    buffer.set_res(0, result.data)
    shaped = result.reshape(expression.shape, order="F")

    def call(at: Array, _alive: Any = buffer) -> Array:
        point[:] = at
        evaluate()
        return shaped.copy()

    return call


class Scalar:
    def __init__(self, path: Path) -> None:
        self.model = model = Model(path)
        self.g = ca.vertcat(ca.SX(0, 1), *model.constraints)
        self.g_lower, self.g_upper = np.reshape(model.bounds, (-1, 2)).T
        self.values = ca.Function("values", [model.x], [model.objective, self.g])

    def feasible_objective(self, x: Array) -> float:
        objective, g = (value.full().ravel() for value in self.values(x))
        excess = np.concatenate([self.model.lower - x, x - self.model.upper, self.g_lower - g, g - self.g_upper])
        return float(objective[0]) if excess.max() <= FEASIBILITY and np.isfinite(objective[0]) else math.inf

    def attempt(self, tolerance: float, solve: Callable[[], Any], point: Callable[[Any], Array]) -> Attempt:
        return tolerance, median_seconds(lambda: timed(solve)[1]), self.feasible_objective(point(solve()))

    def with_ipopt(self, tolerance: float) -> Attempt:
        model = self.model
        solver = ca.nlpsol("small", "ipopt", {"x": model.x, "f": model.objective, "g": self.g}, {
            "print_time": False, "show_eval_warnings": False, "calc_lam_p": False,
            "ipopt": {"print_level": 0, "sb": "yes", "tol": tolerance, "honor_original_bounds": "yes"}})
        given = {"x0": model.start, "lbx": model.lower, "ubx": model.upper, "lbg": self.g_lower, "ubg": self.g_upper}
        solve = partial(solver, **{name: ca.DM(value) for name, value in given.items()})
        return self.attempt(tolerance, solve, lambda result: result["x"].full().ravel())

    def with_least_squares(self) -> list[Attempt]:
        model = self.model
        residual, jacobian = (compiled(model.x, e) for e in (model.residual, ca.jacobian(model.residual, model.x)))
        solve = partial(least_squares, lambda x: residual(x)[:, 0], model.start, jacobian, max_nfev=5000)
        with np.errstate(all="ignore"):
            return [self.attempt(tol, partial(solve, method=method, ftol=tol, xtol=tol, gtol=tol), lambda fit: fit.x)
                    for method in ("lm", "trf") for tol in TOLERANCES]

    def peer_attempts(self) -> dict[str, list[Attempt]]:
        model = self.model
        attempts = {"Ipopt": [self.with_ipopt(tol) for tol in TOLERANCES if tol >= IPOPT_TIGHTEST]}
        if model.residual is not None and not model.constraints and np.isinf([model.lower, model.upper]).all():
            attempts["least_squares"] = self.with_least_squares()
        return attempts
