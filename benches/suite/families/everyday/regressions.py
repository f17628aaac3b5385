"""Least squares with sparsifying penalties. The peers get A by columns, as coordinate descent wants it."""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ...row import Answer, Array, Peer
from ...timing import timed
from .data import Everyday, fit, row, survey

MOST_ITERATIONS = 10_000


class Penalised(Everyday):
    response = "b"
    weight: float
    estimator: str
    extra: dict[str, int] = {}
    group_size = 1

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self.a, self.b = np.asfortranarray(self.data["A"]), self.data[self.response]

    def objective(self, x: Array) -> float:
        misfit = self.a @ x.reshape(-1, *self.b.shape[1:]) - self.b
        penalty = np.linalg.norm(x.reshape(-1, self.group_size), axis=1).sum()
        return float(np.sum(misfit**2) / (2 * len(self.a)) + self.weight * penalty)


class TallLasso(Penalised):
    weight, estimator, best = 0.03, "Lasso", 0.8846147718584465


class WideLasso(TallLasso):
    best = 0.7469686809700438


class GroupLasso(Penalised):
    weight, estimator, best = 0.1, "GroupLasso", 1.3689329257531433
    group_size, extra = 10, {"groups": 10}


class MultitaskLasso(Penalised):
    weight, estimator, best = 0.3, "MultiTaskLasso", 14.890998385199477
    variable, response, group_size = "X", "B", 10


def estimator_of(module: str, **options: Any) -> Callable[[Penalised, float], Answer]:
    def solve(problem: Penalised, tolerance: float) -> Answer:
        estimator = getattr(import_module(module), problem.estimator)(
            alpha=problem.weight, fit_intercept=False, tol=tolerance, max_iter=MOST_ITERATIONS,
            **problem.extra, **options)
        fitted, seconds = fit(estimator, problem.a, problem.b)
        return fitted.coef_.T.ravel(), seconds

    return solve


def with_glmnet(problem: Penalised, tolerance: float) -> Answer:
    from glmnet import ElasticNet

    estimator = ElasticNet(lambda_path=np.array([problem.weight]), standardize=False, fit_intercept=False,
                           n_splits=0, tol=tolerance)
    fitted, seconds = timed(lambda: estimator.fit(problem.a, problem.b))
    return fitted.coef_path_[:, -1], seconds


SKLEARN = Peer("scikit-learn", estimator_of("sklearn.linear_model", copy_X=False), 1e-1)
CELER = Peer("celer", estimator_of("celer"), 1e-1)
SKGLM = Peer("skglm", estimator_of("skglm"), 1e-1)
GLMNET = Peer("glmnet", with_glmnet, 1e-3)

ROWS = [
    row("lasso-tall", TallLasso, survey, (20000, 500, 50), SKLEARN, CELER, SKGLM, GLMNET),
    row("lasso-wide", WideLasso, survey, (1000, 10000, 100), SKLEARN, CELER, SKGLM, GLMNET),
    row("group-lasso", GroupLasso, survey, (1000, 10000, 100), CELER, SKGLM),
    row("multitask-lasso", MultitaskLasso, survey, (500, 4000, 50), SKLEARN),
]
