"""Smooth problems on a manifold, and Pymanopt's two methods for them."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np

from ..row import Answer, Array, Peer, Problem
from ..timing import timed


def orthonormal_start(rows: int, columns: int) -> Array:
    return np.linalg.qr(np.random.RandomState(1).randn(rows, columns))[0]


def distance_from_orthonormal(x: Array) -> float:
    columns = x.reshape(len(x), -1)
    return float(np.abs(columns.T @ columns - np.eye(columns.shape[1])).max())


def standardize(a: Array) -> Array:
    centred = a - a.mean(axis=0)
    return np.asarray(centred / np.linalg.norm(centred, axis=0))


class Smooth(Problem):
    """Euclidean derivatives, written by hand, of a function on orthonormal columns."""

    start: Array

    @abstractmethod
    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        """Both at once, since they share most of their work."""

    @abstractmethod
    def hessian(self, x: Array, direction: Array) -> Array:
        """The Hessian at `x` times `direction`."""

    def objective(self, x: Array) -> float:
        return self.value_and_gradient(x)[0]

    def violation(self, x: Array) -> float:
        return distance_from_orthonormal(x)


def with_pymanopt(method: str, problem: Smooth, tolerance: float) -> Answer:
    import pymanopt
    from pymanopt.manifolds import Sphere, Stiefel

    manifold = (Sphere if problem.start.ndim == 1 else Stiefel)(*problem.start.shape)
    on_manifold = pymanopt.function.numpy(manifold)
    last: list[Any] = [None, None]

    def at(x: Array) -> Any:
        # Pymanopt asks for the gradient again with every Hessian product.
        if x is not last[0]:
            last[:] = x, problem.value_and_gradient(x)
        return last[1]

    task = pymanopt.Problem(
        manifold, on_manifold(lambda x: at(x)[0]), euclidean_gradient=on_manifold(lambda x: at(x)[1]),
        euclidean_hessian=on_manifold(lambda x, direction: problem.hessian(x, direction)))
    optimizer = getattr(pymanopt.optimizers, method)(
        min_gradient_norm=tolerance, max_iterations=20_000, max_cost_evaluations=10**6, verbosity=0)
    result, seconds = timed(lambda: optimizer.run(task, initial_point=problem.start.copy()))
    return result.point, seconds


PYMANOPT = (
    Peer("Pymanopt CG", lambda problem, tolerance: with_pymanopt("ConjugateGradient", problem, tolerance), 10),
    Peer("Pymanopt TR", lambda problem, tolerance: with_pymanopt("TrustRegions", problem, tolerance), 10),
)
