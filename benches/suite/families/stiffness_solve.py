"""The yardstick of the contact problem: one linear solve with its stiffness matrix."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import cg
from threadpoolctl import threadpool_limits

from ..row import Array
from ..timing import median_seconds, timed
from ..workspace import Failure
from .contact import SIDES, Cells

TOLERANCE = 1e-8


def rigid_motions(cells: Cells) -> Array:
    """Three shifts and three turns of the block, as columns."""
    x, y, z = (np.linspace(0, side, count + 1) for side, count in zip(SIDES, cells, strict=True))
    nodes = np.stack(np.meshgrid(z, y, x[1:], indexing="ij")[::-1], axis=-1).reshape(-1, 3)
    shifts = [np.tile(axis, len(nodes)) for axis in np.eye(3)]
    return np.column_stack([*shifts, *(np.cross(axis, nodes).ravel() for axis in np.eye(3))])


def cg_seconds(folder: Path, cells: Cells) -> dict[str, float]:
    """The time of SciPy's CG under each preconditioner, whose construction counts."""
    import ilupp
    import pyamg

    k, force = sp.load_npz(folder / "stiffness.npz"), np.load(folder / "loads.npz")["force"]
    blocks, motions = k.tobsr((3, 3)), rigid_motions(cells)
    preconditioners: dict[str, Callable[[], Any]] = {
        "Jacobi": lambda: sp.diags(1 / k.diagonal()),
        "ilupp's incomplete Cholesky": lambda: ilupp.IChol0Preconditioner(k),
        "PyAMG's smoothed aggregation": lambda: pyamg.smoothed_aggregation_solver(
            blocks.copy(), motions, improve_candidates=None).aspreconditioner(),
    }

    def seconds(build: Callable[[], Any]) -> float:
        (_, stopped_short), elapsed = timed(lambda: cg(k, force, rtol=TOLERANCE, M=build()))
        if stopped_short:
            raise Failure("SciPy's CG did not converge")
        return elapsed

    with threadpool_limits(1):  # SciPy's sparse products are serial, and the vectors are short
        return {name: median_seconds(partial(seconds, build)) for name, build in preconditioners.items()}
