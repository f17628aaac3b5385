"""Isotropic total-variation smoothing of a height map."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path

import numpy as np

from ..row import Answer, Array, Peer, Problem, Row
from .conic import with_clarabel

VOLCANO_SHAPE = (87, 61)
MU = 10.0


def stand_in(path: Path) -> None:
    """A hill with a crater, in whole metres."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, side) for side in VOLCANO_SHAPE), indexing="ij")
    radius2 = x**2 + (y + 0.2) ** 2
    noise = np.random.RandomState(1).randn(*VOLCANO_SHAPE)
    np.savetxt(path, 95 + 115 * np.exp(-2 * radius2) - 55 * np.exp(-25 * radius2) + noise, "%.0f", ",")


class TotalVariation(Problem):
    variable = "U"

    def __init__(self, folder: Path) -> None:
        self.heights = np.loadtxt(folder / "heights.csv", delimiter=",")

    @cached_property
    def best(self) -> float:  # type: ignore[override]
        return self.objective(with_cvxpy(self, 1e-10)[0])

    def objective(self, x: Array) -> float:
        slope = np.hypot(x[1:, :-1] - x[:-1, :-1], x[:-1, 1:] - x[:-1, :-1])
        return float(np.sum((x - self.heights) ** 2) / 2 + MU * slope.sum())


def with_cvxpy(problem: TotalVariation, tolerance: float) -> Answer:
    import cvxpy as cp

    u = cp.Variable(problem.heights.shape)
    model = cp.Problem(cp.Minimize(cp.sum_squares(u - problem.heights) / 2 + MU * cp.tv(u)))
    return with_clarabel(model, u, tolerance)


ROW = Row("total-variation", "total-variation", lambda space: space.given("volcano.csv", "heights.csv", stand_in),
          TotalVariation, (Peer("Clarabel", with_cvxpy, 1e-3),), accuracy=1e-6, settings={"mu": MU})
