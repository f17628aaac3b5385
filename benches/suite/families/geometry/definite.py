"""Positive definite matrices."""

from __future__ import annotations

import numpy as np
from pymanopt import manifolds

from ...row import Array
from .task import Task, generator, simple


def karcher_mean() -> Task:
    draws = generator().normal(size=(30, 12, 16)) * np.geomspace(1, 10, 12)[:, None]
    matrices = draws @ draws.mT / 16

    def derivatives(x: Array) -> tuple[float, Array]:
        whiten = np.linalg.inv(np.linalg.cholesky(x))
        values, vectors = np.linalg.eigh(whiten @ matrices @ whiten.T)
        logs = np.log(values)
        return np.vdot(logs, logs), -2 * whiten.T @ (vectors * logs[:, None] @ vectors.mT).sum(0) @ whiten

    return simple("karcher-mean", {"A": np.moveaxis(matrices, 0, 2)}, manifolds.SymmetricPositiveDefinite(12),
                  np.eye(12), derivatives)


def tyler() -> Task:
    """The objective ignores the scale, so Pymanopt needs no constraint on the trace."""
    random, size = generator(), 30
    y = random.normal(size=(size, size)) @ random.normal(size=(size, 2000)) / np.sqrt(random.chisquare(2, 2000))

    def derivatives(s: Array) -> tuple[float, Array]:
        inverse = np.linalg.inv(s)
        solved = inverse @ y
        squares = (y * solved).sum(0)
        value = np.linalg.slogdet(s)[1] + size * np.log(squares).mean()
        return value, inverse - size / squares.size * (solved / squares) @ solved.T

    return simple("tyler", {"Y": y}, manifolds.SymmetricPositiveDefinite(size), np.eye(size), derivatives)


FAMILIES = {"karcher-mean": karcher_mean, "tyler": tyler}
