"""Clarabel, through CVXPY."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..row import Answer


def with_clarabel(model: Any, variable: Any, tolerance: float) -> Answer:
    """Solves a CVXPY model. The time is Clarabel's own, without CVXPY's rewriting."""
    model.solve(solver="CLARABEL", tol_gap_abs=tolerance, tol_gap_rel=tolerance, tol_feas=tolerance)
    return np.array(variable.value), model.solver_stats.solve_time
