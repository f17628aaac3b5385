"""Wide lasso on the monomials of LIBSVM's regression sets."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..row import Answer, Array, Peer, Problem, Row
from ..timing import timed
from ..workspace import Workspace

DEGREE = 7
WORKING_SETS = 1000  # far more than any run needs, so that only the tolerance stops a peer


def samples(folder: Path) -> tuple[Array, Array]:
    from sklearn.datasets import load_svmlight_file

    features, targets = load_svmlight_file(str(folder / "samples.svm"))
    return features.toarray(), targets


def data(name: str) -> Callable[[Workspace], Path]:
    return lambda space: space.given(f"{name}.svm", "samples.svm")


def design_entries(folder: Path) -> int:
    count, features = samples(folder)[0].shape
    return int(count * math.comb(features + DEGREE, DEGREE))


def monomials(features: Array) -> Array:
    """Every monomial up to DEGREE, stored by columns as coordinate descent wants them."""
    from sklearn.preprocessing import PolynomialFeatures

    return np.asarray(PolynomialFeatures(DEGREE, order="F").fit_transform(features))


class Lasso(Problem):
    def __init__(self, folder: Path, share: float, best: float) -> None:
        features, self.b = samples(folder)
        self.a = monomials(features)
        self.mu = share * np.abs(self.a.T @ self.b).max()
        self.best = best

    def objective(self, x: Array) -> float:
        # optc's answer fits this matrix because it orders the monomials alike: by degree, then lexically.
        return float(0.5 * np.sum((self.a @ x - self.b) ** 2) + self.mu * np.abs(x).sum())


def fit(estimator: type, problem: Lasso, tolerance: float) -> Answer:
    """Fits an estimator in the manner of scikit-learn, whose loss is a mean."""
    from sklearn import config_context

    settings = {"alpha": problem.mu / len(problem.b), "fit_intercept": False, "max_iter": WORKING_SETS}
    with config_context(assume_finite=True):
        estimator(tol=1e-6, **settings).fit(problem.a[:, :50], problem.b)  # compiles the kernels
        fitted, seconds = timed(lambda: estimator(tol=tolerance, **settings).fit(problem.a, problem.b))
    return fitted.coef_, seconds


def with_skglm(problem: Lasso, tolerance: float) -> Answer:
    import skglm

    return fit(skglm.Lasso, problem, tolerance)


def with_celer(problem: Lasso, tolerance: float) -> Answer:
    import celer

    return fit(celer.Lasso, problem, tolerance)


def row(name: str, share: float, best: float) -> Row:
    return Row(
        f"lasso-{name}{DEGREE}-{share}", "lasso",
        data=data(name),
        problem=lambda folder: Lasso(folder, share, best),
        peers=(Peer("skglm", with_skglm, 1e-3), Peer("celer", with_celer, 1e-4)),
        settings={"share": share},
    )


# The best objectives are celer's, at a tight duality gap.
ROWS = [
    row("mpg", 1e-4, 890.3326352837937),
    row("housing", 1e-3, 2774.9263039953294),
    row("housing", 1e-4, 920.2703843732925),
    row("bodyfat", 1e-4, 0.03030989970772234),
]
ABALONE = row("abalone", 1e-3, 11407.064781699295)
