"""ManPG-Ada (Chen, Ma, So and Zhang) in NumPy: the baseline for an l1 norm on the Stiefel manifold."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from ..row import Array, Peer, Problem
from ..timing import timed
from .riemannian import distance_from_orthonormal

GROWTH = 1.01  # of the step, after each full step; the authors' value
MAX_ITERATIONS = 30_000  # the authors' limit
NEWTON_STEPS = 50
HALVINGS = 12


class SparseQuadratic(Problem):
    """Minimise <X, Q X> / 2 + mu |X|_1 over orthonormal columns."""

    variable = "X"
    start: Array
    mu: float

    @abstractmethod
    def gradient(self, x: Array) -> Array:
        """Q times `x`."""

    @abstractmethod
    def lipschitz(self) -> float:
        """The norm of Q."""

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        gradient = self.gradient(x)
        return float(np.vdot(x, gradient) / 2 + self.mu * np.abs(x).sum()), gradient

    def objective(self, x: Array) -> float:
        return self.value_and_gradient(x.reshape(self.start.shape))[0]  # optc prints one column flat

    def violation(self, x: Array) -> float:
        return distance_from_orthonormal(x)


class TangentProx:
    """The proximal step within the tangent space, by semismooth Newton on its symmetric multiplier."""

    def __init__(self, columns: int) -> None:
        i, j = np.triu_indices(columns)
        basis = np.zeros((i.size, columns, columns))
        basis[np.arange(i.size), i, j] = basis[np.arange(i.size), j, i] = np.where(i == j, 1, np.sqrt(0.5))
        self.basis = basis  # orthonormal, of the symmetric matrices
        self.rows = basis.reshape(i.size, -1)
        self.multiplier = np.zeros(i.size)  # kept as the next call's start

    def direction(self, x: Array, gradient: Array, step: float, mu: float, tolerance: float) -> Array:
        columns, forward = x.shape[1], x - step * gradient

        def attempt(multiplier: Array) -> tuple[Array, Array]:
            shifted = forward + np.dot(x, (step * multiplier @ self.rows).reshape(columns, columns))
            point = shifted - shifted.clip(-step * mu, step * mu)
            return point, self.rows @ (x.T @ (point - x)).ravel()

        point, residual = attempt(self.multiplier)
        for _ in range(NEWTON_STEPS):
            size = np.linalg.norm(residual)
            if size <= tolerance:
                break
            blocks = (x.T * (point != 0).T[:, None, :]) @ x  # X' diag(support of column j) X
            images = (self.basis.transpose(1, 0, 2) @ blocks).transpose(1, 0, 2).reshape(self.rows.shape)
            jacobian = images @ self.rows.T + min(size, 0.1) * np.eye(residual.size)
            newton = np.linalg.solve(step * jacobian, -residual)
            for halvings in range(HALVINGS):
                trial = self.multiplier + newton / 2**halvings
                point, residual = attempt(trial)
                if np.linalg.norm(residual) < size:
                    break
            self.multiplier = trial
        return point - x


def polar(y: Array) -> Array:
    values, vectors = np.linalg.eigh(y.T @ y)
    return np.asarray(np.dot(y, vectors / np.sqrt(values) @ vectors.T))


def manpg_ada(problem: SparseQuadratic, tolerance: float) -> Array:
    """Stops when the mean square of direction / step falls below `tolerance`."""
    x, subproblem = problem.start, TangentProx(problem.start.shape[1])
    step = shortest = 1 / problem.lipschitz()
    value, gradient = problem.value_and_gradient(x)
    for _ in range(MAX_ITERATIONS):
        inner = np.sqrt(np.clip(1e-3 * tolerance * step**2, 1e-20, 1e-11))
        direction = subproblem.direction(x, gradient, step, problem.mu, inner)
        length2 = np.vdot(direction, direction)
        if length2 <= tolerance * x.size * step**2:
            break
        for halvings in range(HALVINGS):
            share = 0.5**halvings
            trial = polar(x + share * direction)
            trial_value, gradient = problem.value_and_gradient(trial)
            if trial_value <= value - share * length2 / (2 * step):
                break
        x, value = trial, trial_value
        step = step * GROWTH if halvings == 0 else max(shortest, step / GROWTH)
    return x


MANPG_ADA = Peer("ManPG-Ada in NumPy", lambda problem, tolerance: timed(lambda: manpg_ada(problem, tolerance)),
                 loosest=10, converged=1e-8)
