"""The Signorini problem with Tresca friction: an elastic block, clamped at one end, on a curved floor."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh

from ..row import Answer, Array, Peer, Problem, Row
from ..timing import timed
from ..workspace import Workspace
from .conic import with_clarabel

Cells = tuple[int, int, int]

SIDES = (2.0, 1.0, 1.0)
LAME, SHEAR = 56.9, 26.3
TRACTION = (-0.1, 0.1, -1.0)  # on the top face
FRICTION = 0.2


def unknowns(cells: Cells) -> int:
    return 3 * cells[0] * (cells[1] + 1) * (cells[2] + 1)


def line_integrals(cells: Cells, axis: int, left_slope: bool, right_slope: bool) -> Any:
    """Integrals of products of hat functions, or of their slopes, along one axis."""
    count, width = cells[axis], SIDES[axis] / cells[axis]
    slopes = sp.diags_array([-1 / width, 1 / width], offsets=[0, 1], shape=(count, count + 1))
    middles = width / 2 * abs(slopes)
    matrix = width * (slopes if left_slope else middles).T @ (slopes if right_slope else middles)
    if not (left_slope or right_slope):
        matrix += width**3 / 12 * slopes.T @ slopes  # what the midpoint rule misses of a quadratic
    free = slice(1 if axis == 0 else 0, None)  # the nodes at x = 0 are clamped
    return sp.csr_array(matrix)[free, free]


def stiffness(cells: Cells) -> Any:
    """Trilinear elements; three unknowns a node, and the nodes ordered by x, then y, then z."""
    def gradients(i: int, j: int) -> Any:
        x, y, z = (line_integrals(cells, axis, axis == i, axis == j) for axis in range(3))
        return sp.kron(z, sp.kron(y, x), "csr")

    identity = np.eye(3)
    total = sp.csr_array((unknowns(cells), unknowns(cells)))
    for i, j in np.ndindex(3, 3):
        pair = np.outer(identity[i], identity[j])
        material = LAME * pair + SHEAR * (pair.T + identity[i, j] * identity)
        total += sp.kron(gradients(i, j), sp.csr_array(material), "csr")
    total = sp.csr_matrix((total + total.T) / 2)
    total.eliminate_zeros()
    return total


def write(folder: Path, cells: Cells) -> None:
    along, across = (line_integrals(cells, axis, False, False).sum(axis=1) for axis in (0, 1))
    area = np.outer(across, along).ravel()
    force = np.zeros(unknowns(cells))
    force[-3 * area.size:] = np.kron(area, TRACTION)
    x = np.resize(np.linspace(0, SIDES[0], cells[0] + 1)[1:], area.size)
    sp.save_npz(folder / "stiffness.npz", stiffness(cells), compressed=False)
    np.savez(folder / "loads.npz", force=force, friction=FRICTION * area, gap=0.005 + (x - 1.3) ** 2 / 100)


def data(cells: Cells) -> Callable[[Workspace], Path]:
    return lambda space: space.generated(f"contact-{unknowns(cells)}", lambda folder: write(folder, cells))


class Contact(Problem):
    variable = "u"

    def __init__(self, folder: Path, best: float) -> None:
        self.k = sp.load_npz(folder / "stiffness.npz")
        loads = np.load(folder / "loads.npz")
        self.force, self.friction, self.gap = loads["force"], loads["friction"], loads["gap"]
        self.best = best

    def bottom(self, u: Array) -> Array:
        """A view of the bottom nodes' displacements, one node a row."""
        return u[:3 * self.gap.size].reshape(-1, 3)

    def objective(self, x: Array) -> float:
        slip = np.linalg.norm(self.bottom(x)[:, :2], axis=1)
        return float(x @ (self.k @ x / 2 - self.force) + self.friction @ slip)

    def violation(self, x: Array) -> float:
        return float(np.max(-self.gap - self.bottom(x)[:, 2], initial=0))

    def prox(self, u: Array, step: float) -> Array:
        """Overwrites `u` with the prox of the friction and the floor."""
        nodes = self.bottom(u)
        slip = np.maximum(np.hypot(nodes[:, 0], nodes[:, 1]), np.finfo(float).tiny)
        nodes[:, :2] *= (np.maximum(slip - step * self.friction, 0) / slip)[:, None]
        nodes[:, 2] = np.maximum(nodes[:, 2], -self.gap)
        return u


def fista(problem: Contact, tolerance: float) -> Array:
    """FISTA with the gradient restarts of O'Donoghue and Candès."""
    start = np.random.RandomState(1).randn(problem.force.size)
    step = 1 / (1.02 * eigsh(problem.k, 1, tol=1e-2, v0=start)[0][0])
    enough = tolerance * step * np.linalg.norm(problem.force)
    x = ahead = np.zeros_like(problem.force)
    momentum = 1.0
    for _ in range(100_000):
        new = problem.prox(ahead - step * (problem.k @ ahead - problem.force), step)
        descent, moved, x = new - ahead, new - x, new
        if np.linalg.norm(descent) <= enough:
            break
        if descent @ moved < 0:
            momentum = 1.0
        grown = 0.5 + np.sqrt(0.25 + momentum**2)
        ahead, momentum = x + (momentum - 1) / grown * moved, grown
    return x


def with_cvxpy(problem: Contact, tolerance: float) -> Answer:
    import cvxpy as cp

    u, end = cp.Variable(problem.force.size), 3 * problem.gap.size
    slip = cp.norm(cp.vstack([u[0:end:3], u[1:end:3]]), axis=0)
    energy = cp.quad_form(u, problem.k, assume_PSD=True) / 2 - problem.force @ u + problem.friction @ slip
    x, seconds = with_clarabel(cp.Problem(cp.Minimize(energy), [u[2:end:3] >= -problem.gap]), u, tolerance)
    return problem.prox(x, 0), seconds  # an interior-point answer meets the floor only to its tolerance


def row(cells: Cells, best: float, *peers: Peer) -> Row:
    return Row(f"signorini-{unknowns(cells)}", "contact", data(cells), lambda folder: Contact(folder, best),
               peers, accuracy=1e-8, feasibility=1e-12)


# The best objectives are FISTA's, run until they no longer change.
ROWS = [
    row((23, 12, 12), -0.02093252527760934,
        Peer("FISTA in NumPy", lambda problem, tolerance: timed(lambda: fista(problem, tolerance)), 1e-2),
        Peer("Clarabel", with_cvxpy, 1e-7)),
]
LARGE_MESH = (46, 23, 23)
LARGE = row(LARGE_MESH, -0.021028219904052636)
