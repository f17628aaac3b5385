"""A problem with its peers, each of which is stopped as soon as its objective reaches a goal."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from ...row import Array

# Takes the objective to reach and the seconds allowed. Gives the seconds taken, or None if it fell short.
Race: TypeAlias = Callable[[float, float], float | None]
Derivatives: TypeAlias = Callable[[Any], tuple[float, Any]]


@dataclass(frozen=True)
class Task:
    """A minimisation. `objective` judges optc's variables in NumPy, and `data` is what its model loads."""

    model: str
    data: Mapping[str, Any]
    objective: Callable[[Mapping[str, Any]], float]
    peers: Mapping[str, Race]


class Reached(Exception):
    """Ends a peer's run from inside its objective."""


def pymanopt_peers(manifold: Any, start: Any, derivatives: Derivatives,
                   hessian: Callable[[Any, Any], Any] | None = None) -> dict[str, Race]:
    """Conjugate gradients, and trust regions if there is a Hessian. Value and gradient are computed once a point."""
    import pymanopt

    def race(method: str, goal: float, allowed: float) -> float | None:
        last: list[Any] = [None, None]

        def at(*parts: Any) -> Any:
            if parts[0] is not last[0]:
                last[:] = parts[0], derivatives(parts[0] if len(parts) == 1 else parts)
                if last[1][0] <= goal:
                    raise Reached
            return last[1]

        wrap = pymanopt.function.numpy(manifold)
        problem = pymanopt.Problem(
            manifold, wrap(lambda *x: at(*x)[0]), euclidean_gradient=wrap(lambda *x: at(*x)[1]),
            euclidean_hessian=wrap(lambda *pair: hessian(*pair)) if hessian else None)
        optimizer = getattr(pymanopt.optimizers, method)(
            min_gradient_norm=0, min_step_size=0, max_iterations=10**6, max_cost_evaluations=10**7, max_time=allowed,
            verbosity=0)
        began = time.perf_counter()
        try:
            optimizer.run(problem, initial_point=start)
        except Reached:
            return time.perf_counter() - began
        return None

    peers: dict[str, Race] = {"Pymanopt TR": lambda *limits: race("TrustRegions", *limits)} if hessian else {}
    return {**peers, "Pymanopt CG": lambda *limits: race("ConjugateGradient", *limits)}


def simple(model: str, data: Mapping[str, Any], manifold: Any, start: Array, derivatives: Derivatives,
           hessian: Callable[[Any, Any], Any] | None = None) -> Task:
    """A task whose model has the one variable X, and starts from the array `start`."""
    return Task(model, {**data, "start": start}, lambda variables: derivatives(variables["X"].reshape(start.shape))[0],
                pymanopt_peers(manifold, start, derivatives, hessian))


def generator() -> np.random.Generator:
    return np.random.default_rng(1)


def frame(random: np.random.Generator, rows: int, columns: int) -> Array:
    return np.linalg.qr(random.normal(size=(rows, columns)))[0]


def random_graph(random: np.random.Generator, nodes: int, degree: int) -> Any:
    """A symmetric adjacency matrix."""
    i, j = random.integers(nodes, size=(2, nodes * degree // 2))
    upper = sp.triu(sp.coo_array((np.ones(i.size), (np.minimum(i, j), np.maximum(i, j))), (nodes, nodes)), 1).tocsr()
    return (upper + upper.T).sign().tocsr()


def membrane(rows: int, columns: int) -> Any:
    """The five-point Laplacian with fixed edges."""
    down, across = (sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n)) for n in (rows, columns))
    return sp.kronsum(down, across).tocsr()
