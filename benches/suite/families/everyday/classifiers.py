"""Linear classifiers with a ridge."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.special import logsumexp

from ...row import Answer, Array, Peer
from .data import Everyday, fit, row, survey

MOST_ITERATIONS = 100_000
HINGE_WEIGHT = 0.01


class Logistic(Everyday):
    variable, best = "w c", 25896.076872120386

    def objective(self, x: Array) -> float:
        w, c = x[:-1], x[-1]
        return float(np.logaddexp(0, -self.data["labels"] * (self.data["A"] @ w + c)).sum() + w @ w / 2)


class Multinomial(Everyday):
    variable, best = "W", 8533.844282729811

    def objective(self, x: Array) -> float:
        z = self.data["A"] @ x.reshape(self.data["A"].shape[1], -1)
        return float(logsumexp(z, axis=1).sum() - np.vdot(self.data["classes"], z) + np.vdot(x, x) / 2)


class Hinge(Everyday):
    variable, best = "w", 58.8336720057179

    def objective(self, x: Array) -> float:
        return float(HINGE_WEIGHT * np.maximum(0, 1 - self.data["labels"] * (self.data["A"] @ x)).sum() + x @ x / 2)


def with_sklearn(solver: str, problem: Everyday, tolerance: float) -> Answer:
    from sklearn.linear_model import LogisticRegression

    is_binary = isinstance(problem, Logistic)
    estimator = LogisticRegression(C=1, solver=solver, fit_intercept=is_binary, tol=tolerance, max_iter=MOST_ITERATIONS)
    labels = problem.data["labels"] if is_binary else problem.data["classes"].argmax(1)
    fitted, seconds = fit(estimator, problem.data["A"], labels)
    return np.append(fitted.coef_.T, fitted.intercept_ if is_binary else []), seconds


def with_liblinear(problem: Hinge, tolerance: float) -> Answer:
    from sklearn.svm import LinearSVC

    estimator = LinearSVC(C=HINGE_WEIGHT, loss="hinge", fit_intercept=False, tol=tolerance, max_iter=MOST_ITERATIONS,
                          random_state=0)
    fitted, seconds = fit(estimator, problem.data["A"], problem.data["labels"])
    return fitted.coef_.ravel(), seconds


def sklearn(*solvers: str) -> list[Peer]:
    return [Peer(f"scikit-learn {solver}", partial(with_sklearn, solver), 1e-2) for solver in solvers]


ROWS = [
    row("logistic-ridge", Logistic, survey, (50000, 100, 50), *sklearn("lbfgs", "newton-cg", "newton-cholesky")),
    row("multinomial", Multinomial, survey, (10000, 200, 50), *sklearn("lbfgs", "newton-cg")),
    row("hinge", Hinge, survey, (10000, 200, 50), Peer("liblinear", with_liblinear, 1e-1)),
]
