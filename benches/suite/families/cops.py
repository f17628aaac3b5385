"""Three problems of COPS 3.0 (Dolan, Moré and Munson, 2004), for Ipopt with CasADi's exact derivatives."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from ..timing import timed
from .standard import Verdict

Posed = tuple[dict[str, Any], dict[str, Any], float]  # the program, its start and bounds, and the objective's sign


def trapezoids(values: Any) -> Any:
    return (values[:-1] + values[1:]) / 2


def chain(count: int) -> Posed:
    t, x, u = np.linspace(0, 1, count + 1), ca.SX.sym("x", count + 1), ca.SX.sym("u", count + 1)
    arc = ca.sqrt(1 + u**2)
    rows = ca.vertcat(ca.diff(x) - trapezoids(u) / count, ca.sum1(trapezoids(arc)) / count - 4, x[0] - 1, x[-1] - 3)
    start = np.concatenate([8 * t * (t / 2 - 0.25) + 1, 8 * (t - 0.25)])
    return {"x": ca.vertcat(x, u), "f": ca.sum1(trapezoids(x * arc)) / count, "g": rows}, {"x0": start}, 1


def rocket(count: int) -> Posed:
    t, step = np.linspace(0, 1, count + 1), ca.SX.sym("step")
    h, v, m, thrust = (ca.SX.sym(name, count + 1) for name in "hvmT")
    acceleration = (thrust - 310 * v**2 * ca.exp(-500 * (h - 1))) / m - 1 / h**2
    dynamics = (
        ca.diff(state) - step * trapezoids(rate) for state, rate in ((h, v), (v, acceleration), (m, -2 * thrust))
    )
    rows = ca.vertcat(*dynamics, h[0] - 1, v[0], m[0] - 1, m[-1] - 0.6)
    data = {
        "x0": np.concatenate([1 + 0 * t, t * (1 - t), 1 - 0.4 * t, 1.75 + 0 * t, [1 / count]]),
        "lbx": np.append(np.repeat([1, 0, 0.6, 0], count + 1), 0),
        "ubx": np.append(np.repeat([np.inf, np.inf, 1, 3.5], count + 1), np.inf),
    }
    return {"x": ca.vertcat(h, v, m, thrust, step), "f": -h[-1], "g": rows}, data, -1


def electrons(count: int) -> Posed:
    k, points = np.arange(1, count + 1), ca.SX.sym("p", count, 3)
    theta, phi = 2 * np.pi * (k * 0.7548776662 % 1), np.pi * (k * 0.5698402910 % 1)
    first, second = (indices.tolist() for indices in np.triu_indices(count, 1))
    energy = ca.sum1(1 / ca.sqrt(ca.sum2((points[first, :] - points[second, :]) ** 2)))
    start = np.concatenate([np.cos(theta) * np.sin(phi), np.sin(theta) * np.sin(phi), np.cos(phi)])
    return {"x": ca.vec(points), "f": energy, "g": ca.sum2(points**2) - 1}, {"x0": start}, 1


def ipopt(posed: Posed, limit: float) -> Callable[[], Verdict]:
    """A run of Ipopt, with the derivatives built beforehand."""
    program, data, sign = posed
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "max_wall_time": limit}}
    solver = ca.nlpsol("solver", "ipopt", program, options)

    def run() -> Verdict:
        found, seconds = timed(lambda: solver(lbg=0, ubg=0, **data))
        return sign * float(found["f"]) if solver.stats()["success"] else math.nan, seconds

    return run
