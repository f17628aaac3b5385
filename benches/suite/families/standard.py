"""Stored linear, quadratic and semidefinite programs, for Clarabel and PIQP."""

from __future__ import annotations

import math
from typing import Any

import clarabel
import numpy as np
import piqp
import scipy.sparse as sp

from ..row import Array
from ..timing import timed

Data = dict[str, Any]  # the arrays of a .mat file
Verdict = tuple[float, float]  # the least objective (infinite if infeasible, NaN if not found), and the seconds
NO_BOUND = 1e20


def kind(data: Data) -> str:
    return "sdp" if "F" in data else "qp" if "P" in data else "lp"


def vector(data: Data, name: str) -> Array:
    entries = np.ravel(data[name].toarray() if sp.issparse(data[name]) else data[name]).astype(float)
    return np.where(abs(entries) >= NO_BOUND, np.copysign(np.inf, entries), entries)


def objective(data: Data) -> tuple[Any, Array, float]:
    if "P" in data:
        return sp.triu(data["P"], format="csc").astype(float), vector(data, "q"), vector(data, "r")[0]
    cost = vector(data, "c")
    return sp.csc_matrix((cost.size, cost.size)), cost, 0.0


def linear_cones(data: Data) -> tuple[Any, Array, list[Any]]:
    rows = sp.vstack([data["A"], sp.eye(data["A"].shape[1])], format="csr")
    lower, upper = (np.concatenate([vector(data, side), vector(data, f"{side}b")]) for side in "lu")
    equal = lower == upper
    below, above = ~equal & np.isfinite(upper), ~equal & np.isfinite(lower)
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(below.sum() + above.sum())]
    matrix = sp.vstack([rows[equal], rows[below], -rows[above]], format="csc")
    return matrix, np.concatenate([upper[equal], upper[below], -lower[above]]), cones


def semidefinite_cones(data: Data) -> tuple[Any, Array, list[Any]]:
    """Clarabel takes each block's upper triangle by columns, with the off-diagonal entries times √2."""
    places, scales, cones, first = [], [], [], 0
    for size in vector(data, "sizes").astype(int):
        column, row = np.tril_indices(size)
        places.append(first + row + size * column)
        scales.append(np.where(row == column, 1.0, math.sqrt(2)))
        cones.append(clarabel.PSDTriangleConeT(size) if size > 1 else clarabel.NonnegativeConeT(1))
        first += size * size
    place, scale = np.concatenate(places), np.concatenate(scales)
    return (-sp.diags(scale) @ sp.csr_matrix(data["F"])[place]).tocsc(), -scale * vector(data, "F0")[place], cones


def with_clarabel(data: Data, limit: float) -> Verdict:
    hessian, cost, offset = objective(data)
    constraints = semidefinite_cones(data) if kind(data) == "sdp" else linear_cones(data)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.max_threads = False, limit, 1
    found, seconds = timed(lambda: clarabel.DefaultSolver(hessian, cost, *constraints, settings).solve())
    return {"Solved": found.obj_val + offset, "PrimalInfeasible": math.inf}.get(str(found.status), math.nan), seconds


def with_piqp(data: Data, _limit: float) -> Verdict:
    (hessian, cost, offset), rows = objective(data), sp.csr_matrix(data["A"], dtype=float)
    lower, upper = vector(data, "l"), vector(data, "u")
    equal = lower == upper
    other = ~equal & (np.isfinite(lower) | np.isfinite(upper))
    parts = (
        rows[equal].tocsc(),
        upper[equal],
        rows[other].tocsc(),
        lower[other],
        upper[other],
        vector(data, "lb"),
        vector(data, "ub"),
    )
    solver = piqp.SparseSolver()
    (_, status), seconds = timed(lambda: (solver.setup(hessian, cost, *parts), solver.solve()))
    values = {piqp.PIQP_SOLVED: solver.result.info.primal_obj + offset, piqp.PIQP_PRIMAL_INFEASIBLE: math.inf}
    return values.get(status, math.nan), seconds
