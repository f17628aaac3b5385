"""The seeded data of the everyday rows, and what those rows share."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import lfilter

from ...row import Array, Peer, Problem, Row
from ...timing import timed

Files = dict[str, Array]
SEED = 1
ACCURACY = 1e-6


def survey(rows: int, features: int, informative: int) -> Files:
    """Standardised features, each correlated with the last, and responses of several kinds."""
    random = np.random.RandomState(SEED)
    a = lfilter([1], [1, -0.5], random.randn(rows, features), axis=1)
    a = (a - a.mean(0)) / a.std(0)
    values = random.randn(informative, 10) * 2 / np.sqrt(informative)
    truth = np.zeros((features, 10))
    truth[random.choice(features, informative, replace=False)] = values
    z = a @ truth
    return {"A": a, "b": z[:, 0] + random.randn(rows), "B": z + random.randn(rows, 10),
            "heavy": z[:, 0] + random.standard_t(2, rows), "counts": random.poisson(np.exp(z[:, 0] / 3)) * 1.0,
            "labels": np.sign(z[:, 0] + random.logistic(size=rows)),
            "classes": np.eye(5)[(z[:, :5] + random.gumbel(size=(rows, 5))).argmax(1)]}


def series(length: int) -> Files:
    """A rising curve with steps, in noise."""
    t = np.linspace(0, 1, length)
    return {"y": 4 * t + np.floor(6 * t**2) + np.sin(12 * t) + np.random.RandomState(SEED).randn(length)}


def low_rank(rows: int, cols: int, rank: int) -> Files:
    """A matrix of low rank: in noise (M, seen where W is 1), with outliers (C), and with nonnegative factors (V)."""
    random = np.random.RandomState(SEED)
    clean = random.randn(rows, rank) @ random.randn(rank, cols)
    return {"M": clean + 0.3 * random.randn(rows, cols), "W": (random.rand(rows, cols) < 0.3) * 1.0,
            "C": clean + 10 * random.randn(rows, cols) * (random.rand(rows, cols) < 0.05),
            "V": random.rand(rows, rank) ** 3 @ random.rand(rank, cols) ** 3 + 0.05 * random.rand(rows, cols),
            "U0": random.rand(rows, rank), "H0": random.rand(rank, cols)}


def network(size: int) -> Files:
    """The sample correlation S of a sparse Gaussian graph, and a copy G with errors that make it indefinite."""
    random = np.random.RandomState(SEED)
    links = np.triu(random.randn(size, size) * (random.rand(size, size) < 3 / size), 1)
    precision = links + links.T
    precision += (0.5 - np.linalg.eigvalsh(precision)[0]) * np.eye(size)
    s = np.corrcoef(np.linalg.solve(np.linalg.cholesky(precision).T, random.randn(size, 2 * size)))
    errors = np.triu(random.uniform(-0.3, 0.3, (size, size)), 1)
    return {"S": (s + s.T) / 2, "G": (s + s.T) / 2 + errors + errors.T}


def clouds(points: int) -> Files:
    """Squared distances between two weighted clouds of points in the plane."""
    random = np.random.RandomState(SEED)
    a, b = random.rand(2, points) + 0.5
    costs = ((random.rand(points, 1, 2) - random.rand(1, points, 2) ** 2) ** 2).sum(2)
    return {"C": costs, "a": a / a.sum(), "b": b / b.sum()}


def market(assets: int, factors: int) -> Files:
    """Factor loadings F, specific risks d and expected returns mu."""
    random = np.random.RandomState(SEED)
    return {"F": 0.05 * random.randn(assets, factors) + 0.03, "d": 0.1 + 0.2 * random.rand(assets),
            "mu": 0.05 + 0.03 * random.randn(assets)}


class Everyday(Problem):
    """A problem whose arrays are the files of its folder. Matrices among its unknowns may come flat, by rows."""

    def __init__(self, folder: Path) -> None:
        self.data: Files = {file.stem: np.load(file) for file in folder.glob("*.npy")}

    def excess(self, x: Array) -> float:
        """A point below the best objective owes that to its violations, and is as far off."""
        return abs(super().excess(x))


def row(name: str, problem: type[Everyday], generator: Callable[..., Files], sizes: tuple[int, ...],
        *peers: Peer) -> Row:
    def write(folder: Path) -> None:
        for stem, array in generator(*sizes).items():
            np.save(folder / f"{stem}.npy", array)

    key = "-".join(map(str, (generator.__name__, *sizes)))
    return Row(name, f"everyday/{name}", lambda space: space.generated(key, write), problem, peers,
               accuracy=ACCURACY, feasibility=ACCURACY, threads=(1,))


def fit(estimator: Any, features: Array, targets: Array) -> tuple[Any, float]:
    """Fits in the manner of scikit-learn, without its check for entries that are not finite."""
    from sklearn import config_context

    with config_context(assume_finite=True):
        return timed(lambda: estimator.fit(features, targets))
