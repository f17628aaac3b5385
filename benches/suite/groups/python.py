"""The Python package: what a call costs, and the time from a model's text to its answer, beside CVXPY."""

from __future__ import annotations

import importlib
import math
import statistics
from collections.abc import Callable, Iterator
from functools import partial
from types import ModuleType
from typing import Any

import cvxpy as cp
import numpy as np

from ..report import Entry, Group
from ..timing import median_seconds, timed
from ..workspace import Failure, Workspace

LASSO = "param A\nparam b\nvar x[cols(A)]\nminimize sumsq(A * x - b) + 2 * norm1(x)"
PORTFOLIO = """param F
param r
var w[len(r)] in nonneg
minimize sumsq(F * w) + 0.1 * sumsq(w) - dot(r, w)
subject to sum(w) == 1"""
LOGISTIC = "param A\nvar x[cols(A)]\nminimize sum(log(1 + exp(-A * x))) + norm1(x)"
Posed = tuple[str, dict[str, Any], Callable[[], cp.Problem]]


def package() -> ModuleType:
    try:
        return importlib.import_module("optc")
    except ImportError as cause:
        raise Failure("needs `pip install .` in the benchmark's environment") from cause


def lasso(random: np.random.Generator) -> Posed:
    design, target = random.normal(size=(200, 500)), random.normal(size=200)

    def pose() -> cp.Problem:
        x = cp.Variable(500)
        return cp.Problem(cp.Minimize(cp.sum_squares(design @ x - target) + 2 * cp.norm1(x)))

    return LASSO, {"A": design, "b": target}, pose


def portfolio(random: np.random.Generator) -> Posed:
    factors, returns = random.normal(size=(20, 500)), 0.01 * random.normal(size=500)

    def pose() -> cp.Problem:
        w = cp.Variable(500, nonneg=True)
        risk = cp.sum_squares(factors @ w) + 0.1 * cp.sum_squares(w)
        return cp.Problem(cp.Minimize(risk - returns @ w), [cp.sum(w) == 1])

    return PORTFOLIO, {"F": factors, "r": returns}, pose


def logistic(random: np.random.Generator) -> Posed:
    margins = random.normal(size=(1000, 50)) + 0.1

    def pose() -> cp.Problem:
        x = cp.Variable(50)
        return cp.Problem(cp.Minimize(cp.sum(cp.logistic(-margins @ x)) + cp.norm1(x)))

    return LOGISTIC, {"A": margins}, pose


def from_text(make: Callable[[np.random.Generator], Posed], _: Workspace) -> Iterator[Entry]:
    text, params, pose = make(np.random.default_rng(0))
    runs = (lambda: package().solve(text, params).objective, lambda: pose().solve(solver=cp.CLARABEL))
    if not math.isclose(*(run() for run in runs), rel_tol=1e-6, abs_tol=1e-8):
        raise Failure("the objectives differ")
    ours, theirs = (median_seconds(lambda run=run: timed(run)[1]) for run in runs)
    figures = {"optc (ms)": 1000 * ours, "CVXPY with Clarabel (ms)": 1000 * theirs, "ratio": theirs / ours}
    yield "From the model's text to its answer", figures


def overhead(_: Workspace) -> Iterator[Entry]:
    model, random, calls = package().Model(LASSO), np.random.default_rng(0), []
    for _repeat in range(300):
        params = {"A": random.normal(size=(30, 10)), "b": random.normal(size=30)}
        result, seconds = timed(partial(model.solve, params))
        calls.append((seconds, result.fields["seconds"]["solve"]))
    extra, solve = statistics.median(call - own for call, own in calls), statistics.median(own for _, own in calls)
    yield "A 30 × 10 lasso with new data", {"solve (ms)": 1000 * solve, "all else in the call (ms)": 1000 * extra}


ROWS = {f"text-{make.__name__}": partial(from_text, make) for make in (lasso, portfolio, logistic)}
GROUP = Group("python", {**ROWS, "call-overhead": overhead})
