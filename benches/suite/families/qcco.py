"""A quadratic plus an l1 norm, under quadratic equalities."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..row import Answer, Array, Peer, Problem, Row
from ..timing import timed

UNKNOWNS, EQUALITIES, MU = 500, 10, 0.4
FEASIBILITY = 1e-6


def write(folder: Path) -> None:
    """Each matrix has eigenvalues uniform in (0, 1); the constants make the start feasible."""
    random = np.random.RandomState(1)
    matrices = np.empty((1 + EQUALITIES, UNKNOWNS, UNKNOWNS))
    for matrix in matrices:
        axes = np.linalg.qr(random.rand(UNKNOWNS, UNKNOWNS))[0]
        root = axes * np.sqrt(random.rand(UNKNOWNS))
        matrix[:] = root @ root.T
    linear = 0.25 * random.randn(UNKNOWNS, EQUALITIES)
    start = random.randn(UNKNOWNS)
    level = (matrices[1:] @ start / 2 + linear.T) @ start
    np.savez(folder / "qcco.npz", H=matrices[0], A=np.concatenate(matrices[1:]), B=linear, level=level, start=start)


class Qcco(Problem):
    best = 141.46126165950608  # Ipopt's, from the same start

    def __init__(self, folder: Path) -> None:
        arrays = np.load(folder / "qcco.npz")
        self.h, self.b, self.level, self.start = (arrays[name] for name in ("H", "B", "level", "start"))
        self.a = arrays["A"].reshape(EQUALITIES, UNKNOWNS, UNKNOWNS)

    def objective(self, x: Array) -> float:
        return float(x @ self.h @ x + MU * np.abs(x).sum())

    def violation(self, x: Array) -> float:
        return float(np.abs((self.a @ x / 2 + self.b.T) @ x - self.level).max())


def with_ipopt(problem: Qcco, tolerance: float) -> Answer:
    """Bounds |x| by t, which keeps the Hessian's dense block at the size of x."""
    import casadi as ca

    n, m = UNKNOWNS, EQUALITIES
    z, none = ca.MX.sym("z", 2 * n), ca.MX.sym("p", 0)
    x, t = z[:n], z[n:]
    h, b = ca.DM(problem.h), ca.DM(problem.b)
    images = ca.reshape(ca.DM(problem.a.reshape(-1, n)) @ x, n, m)
    g = ca.vertcat((images / 2 + b).T @ x - problem.level, t - x, t + x)

    identity = ca.DM.eye(n)
    jacobian = ca.blockcat([[(images + b).T, ca.DM(m, n)], [-identity, identity], [identity, identity]])
    weight, multipliers = ca.MX.sym("weight"), ca.MX.sym("multipliers", g.numel())
    triangles = np.column_stack([matrix[np.tril_indices(n)] for matrix in (2 * problem.h, *problem.a)])
    entries = ca.DM(triangles) @ ca.vertcat(weight, multipliers[:m])
    hessian = ca.MX(ca.diagcat(ca.Sparsity.upper(n), ca.Sparsity(n, n)), entries)

    solver = ca.nlpsol("qcco", "ipopt", {"x": z, "f": ca.dot(x, h @ x) + MU * ca.sum1(t), "g": g}, {
        "jac_g": ca.Function("jac_g", [z, none], [g, jacobian]),
        "hess_lag": ca.Function("hess_lag", [z, none, weight, multipliers], [hessian]),
        "print_time": False,
        "ipopt": {"print_level": 0, "sb": "yes", "tol": tolerance, "compl_inf_tol": max(tolerance, 1e-4),
                  "constr_viol_tol": FEASIBILITY},
    })
    start = np.concatenate([problem.start, np.abs(problem.start)])
    upper = np.concatenate([np.zeros(m), np.full(2 * n, np.inf)])
    result, seconds = timed(lambda: solver(x0=start, lbg=0, ubg=upper))
    return result["x"].full().ravel()[:n], seconds


# Neighbouring local minima differ by about this accuracy.
ROWS = [
    Row(f"qcco-{UNKNOWNS}", "qcco", lambda space: space.generated("qcco", write), Qcco,
        (Peer("Ipopt", with_ipopt, 10, converged=1e-8),), accuracy=0.02, feasibility=FEASIBILITY, settings={"mu": MU}),
]
