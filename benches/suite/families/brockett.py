"""Ordered principal components of gene expression data, through the Brockett cost."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..row import Array, Row
from ..workspace import Workspace
from .riemannian import PYMANOPT, Smooth, orthonormal_start, standardize

NCI60_SHAPE = (64, 6830)
WEIGHTS = np.arange(5.0, 0, -1)


def stand_in(path: Path) -> None:
    """Noise whose spectrum decays, as that of real expression data does."""
    samples = NCI60_SHAPE[0]
    np.save(path, np.random.RandomState(1).randn(*NCI60_SHAPE) / np.arange(1, samples + 1)[:, None] ** 0.4)


def data(space: Workspace) -> Path:
    folder = space.given("nci60.npy", "genes.npy", stand_in)
    np.save(folder / "start.npy", orthonormal_start(np.load(folder / "genes.npy").shape[1], WEIGHTS.size))
    return folder


class Brockett(Smooth):
    variable = "X"

    def __init__(self, folder: Path) -> None:
        self.a = standardize(np.load(folder / "genes.npy").astype(float))
        self.start = np.load(folder / "start.npy")
        self.best = -WEIGHTS @ np.linalg.svd(self.a, compute_uv=False)[:WEIGHTS.size] ** 2

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        gradient = self.hessian(x, x)
        return float(np.vdot(x, gradient) / 2), gradient

    def hessian(self, x: Array, direction: Array) -> Array:
        return np.asarray(self.a.T @ (self.a @ direction * (-2 * WEIGHTS)))


ROWS = [Row("brockett", "brockett", data, Brockett, PYMANOPT)]
