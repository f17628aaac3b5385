"""Sparse orthonormal columns: compressed modes, and sparse principal components."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..row import Array, Row
from .manpg import MANPG_ADA, SparseQuadratic
from .riemannian import orthonormal_start, standardize

RING_LENGTH, RING_POINTS, MODES = 50, 256, 6
SAMPLES, FEATURES = 50, 80_000


class CompressedModes(SparseQuadratic):
    mu = 0.4
    best = 11.308360529135747  # ManPG-Ada's; Wei and Yang publish 11.31
    stiffness = (RING_POINTS / RING_LENGTH) ** 2

    def __init__(self, folder: Path) -> None:
        self.start = np.load(folder / "start.npy")

    def gradient(self, x: Array) -> Array:
        ring = np.concatenate([x[-1:], x, x[:1]])
        return np.asarray(self.stiffness * (2 * x - ring[2:] - ring[:-2]))

    def lipschitz(self) -> float:
        return 4 * self.stiffness


class SparsePca(SparseQuadratic):
    mu = 2.5
    best = -1166.3635002630745  # ManPG-Ada's, from the same start

    def __init__(self, folder: Path) -> None:
        self.a = standardize(np.load(folder / "samples.npy"))
        values, vectors = np.linalg.eigh(self.a @ self.a.T)
        self.largest = float(values[-1])  # it comes with the start, so it is not timed
        self.start = self.a.T @ vectors[:, -1:] / np.sqrt(self.largest)

    def gradient(self, x: Array) -> Array:
        return np.asarray(self.a.T @ (-2 * (self.a @ x)))

    def lipschitz(self) -> float:
        return 2 * self.largest


def write_start(folder: Path) -> None:
    np.save(folder / "start.npy", orthonormal_start(RING_POINTS, MODES))


def write_samples(folder: Path) -> None:
    np.save(folder / "samples.npy", np.random.RandomState(1).randn(SAMPLES, FEATURES))


# Neighbouring local minima differ by about these accuracies.
COMPRESSED_MODES = Row(
    f"compressed-modes-{RING_POINTS}-{CompressedModes.mu}", "compressed-modes",
    lambda space: space.generated("compressed-modes", write_start), CompressedModes, (MANPG_ADA,),
    accuracy=5e-4, settings={"mu": CompressedModes.mu})
SPARSE_PCA = Row(
    f"sparse-pca-{FEATURES}", "sparse-pca",
    lambda space: space.generated("sparse-pca", write_samples), SparsePca, (MANPG_ADA,),
    accuracy=2e-3, settings={"mu": SparsePca.mu})
ROWS = [COMPRESSED_MODES, SPARSE_PCA]
