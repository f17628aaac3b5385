"""Logistic regression with an l1 penalty on a sparse matrix of word counts."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ..row import Answer, Array, Peer, Problem, Row
from ..timing import timed

DOCUMENTS, VOCABULARY, WORDS_EACH = 20_000, 200_000, 80
INFORMATIVE = VOCABULARY // 50


def write(folder: Path) -> None:
    """Cubing a uniform draw makes the early words common; only the commonest decide the label."""
    random = np.random.RandomState(1)
    word = (VOCABULARY * random.rand(DOCUMENTS, WORDS_EACH) ** 3).astype(np.int32)
    weight = random.rand(DOCUMENTS, WORDS_EACH)
    starts = np.arange(0, word.size + 1, WORDS_EACH)
    counts = sp.csr_matrix((weight.ravel(), word.ravel(), starts), (DOCUMENTS, VOCABULARY))
    counts.sum_duplicates()
    truth = random.randn(VOCABULARY)
    truth[INFORMATIVE:] = 0
    sp.save_npz(folder / "counts.npz", counts, compressed=False)
    np.save(folder / "labels.npy", np.sign(counts @ truth + random.randn(DOCUMENTS) / 2))


class Logistic(Problem):
    variable = "w"
    best = 6737.74791185062  # celer's, at a tight duality gap

    def __init__(self, folder: Path) -> None:
        self.a = sp.load_npz(folder / "counts.npz")
        self.y = np.load(folder / "labels.npy")

    def objective(self, x: Array) -> float:
        return float(np.logaddexp(0, -self.y * (self.a @ x)).sum() + np.abs(x).sum())


def with_liblinear(problem: Logistic, tolerance: float) -> Answer:
    from sklearn.linear_model import LogisticRegression

    estimator = LogisticRegression(
        C=1, l1_ratio=1, solver="liblinear", fit_intercept=False, tol=tolerance, max_iter=1000, random_state=0)
    fitted, seconds = timed(lambda: estimator.fit(problem.a, problem.y))
    return fitted.coef_.ravel(), seconds


def with_celer(problem: Logistic, tolerance: float) -> Answer:
    from celer import celer_path

    by_columns = problem.a.tocsc()
    path, seconds = timed(lambda: celer_path(
        by_columns, problem.y, "logreg", alphas=np.ones(1), tol=tolerance, max_iter=1000, use_PN=True))
    return path[1][:, 0], seconds


ROWS = [
    Row("sparse-logistic", "logistic", lambda space: space.generated("documents", write), Logistic,
        (Peer("liblinear", with_liblinear, 1e-2), Peer("celer", with_celer, 1e-1))),
]
