"""Problems whose unknown is a matrix."""

from __future__ import annotations

import numpy as np

from ...row import Answer, Array, Peer
from ...timing import timed
from .data import Everyday, low_rank, network, row

MOST_ITERATIONS = 10_000


class GraphicalLasso(Everyday):
    variable, weight, best = "P", 0.1, 188.34973904190144

    def objective(self, x: Array) -> float:
        p = x.reshape(self.data["S"].shape)
        off_diagonal = np.abs(p).sum() - np.abs(np.diag(p)).sum()
        return float(np.vdot(self.data["S"], p) - np.log(np.linalg.eigvalsh(p)).sum() + self.weight * off_diagonal)


def with_graphical_lasso(problem: GraphicalLasso, tolerance: float) -> Answer:
    from sklearn.covariance import graphical_lasso

    (_, precision), seconds = timed(lambda: graphical_lasso(
        problem.data["S"], problem.weight, tol=tolerance, enet_tol=tolerance / 100, max_iter=100))
    return precision.ravel(), seconds


class Completion(Everyday):
    variable, weight, best = "X", 8.0, 12294.375351484463

    def objective(self, x: Array) -> float:
        matrix = x.reshape(self.data["M"].shape)
        misfit = self.data["W"] * (matrix - self.data["M"])
        return float(np.sum(misfit**2) / 2 + self.weight * np.linalg.norm(matrix, "nuc"))


def with_fista(problem: Completion, tolerance: float) -> Answer:
    """FISTA with adaptive restarts, until a step is small beside the iterate."""
    seen, mask = problem.data["M"], problem.data["W"]

    def iterate() -> Array:
        x, ahead, momentum = np.zeros_like(seen), np.zeros_like(seen), 1.0
        for _ in range(MOST_ITERATIONS):
            u, values, vt = np.linalg.svd(ahead - mask * (ahead - seen), full_matrices=False)
            kept = values > problem.weight
            following = (u[:, kept] * (values[kept] - problem.weight)) @ vt[kept]
            step = following - x
            if np.linalg.norm(step) <= tolerance * np.linalg.norm(following):
                return np.asarray(following)
            momentum = 1.0 if np.vdot(ahead - following, step) > 0 else momentum
            grown = (1 + np.sqrt(1 + 4 * momentum**2)) / 2
            x, ahead, momentum = following, following + (momentum - 1) / grown * step, grown
        return x

    x, seconds = timed(iterate)
    return x.ravel(), seconds


class NearestCorrelation(Everyday):
    variable, best = "X", 1205.9208888442865

    def objective(self, x: Array) -> float:
        return float(np.sum((x.ravel() - self.data["G"].ravel()) ** 2))

    def violation(self, x: Array) -> float:
        matrix = x.reshape(self.data["G"].shape)
        return float(max(np.abs(np.diag(matrix) - 1).max(), -np.linalg.eigvalsh(matrix)[0]))


def with_dual_lbfgs(problem: NearestCorrelation, tolerance: float) -> Answer:
    """Malick's dual. The last projection is scaled to a unit diagonal."""
    from scipy.optimize import minimize

    g = problem.data["G"]

    def root(y: Array) -> Array:
        values, vectors = np.linalg.eigh(g + np.diag(y))
        return np.asarray(vectors[:, values > 0] * np.sqrt(values[values > 0]))

    def dual(y: Array) -> tuple[float, Array]:
        squares = root(y) ** 2
        return np.sum(squares.sum(0) ** 2) / 2 - y.sum(), squares.sum(1) - 1

    def solve() -> Array:
        found = minimize(dual, np.zeros(len(g)), jac=True, method="L-BFGS-B", options={"gtol": tolerance, "ftol": 0})
        factor = root(found.x)
        factor /= np.linalg.norm(factor, axis=1, keepdims=True)
        return np.asarray(factor @ factor.T)

    x, seconds = timed(solve)
    return x.ravel(), seconds


class Factors(Everyday):
    variable, best = "U H", 16.47018238119274

    def objective(self, x: Array) -> float:
        u, h = np.split(x, [self.data["U0"].size])
        return float(
            np.sum((u.reshape(self.data["U0"].shape) @ h.reshape(self.data["H0"].shape) - self.data["V"]) ** 2)
        )

    def violation(self, x: Array) -> float:
        return float(-x.min())


def with_nmf(problem: Factors, tolerance: float) -> Answer:
    from sklearn.decomposition import non_negative_factorization

    u0, h0 = problem.data["U0"].copy(), problem.data["H0"].copy()
    (u, h, _), seconds = timed(lambda: non_negative_factorization(
        problem.data["V"], u0, h0, len(h0), init="custom", tol=tolerance, max_iter=MOST_ITERATIONS))
    return np.append(u, h), seconds


ROWS = [
    row("graphical-lasso", GraphicalLasso, network, (200,), Peer("scikit-learn", with_graphical_lasso, 1.0)),
    row("matrix-completion", Completion, low_rank, (300, 300, 5), Peer("FISTA in NumPy", with_fista, 1e-2)),
    row("nearest-correlation", NearestCorrelation, network, (300,),
        Peer("SciPy's L-BFGS on the dual", with_dual_lbfgs, 1e-1)),
    row("nonnegative-factors", Factors, low_rank, (400, 200, 8), Peer("scikit-learn", with_nmf, 1e-3)),
]
