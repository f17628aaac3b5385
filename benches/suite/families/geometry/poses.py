"""Rotations and poses along a spiral on a sphere, beside Gauss-Newton on SciPy's sparse LU, and beside GTSAM."""

from __future__ import annotations

import time
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu
from scipy.spatial.transform import Rotation

from ...row import Array
from ...workspace import Failure
from .task import Race, Task, generator

COUNT, LAP = 2500, 50
KAPPA, TAU, RIDGE = 50.0, 10.0, 1e-8
GENERATORS = np.array([np.cross(np.eye(3), axis) for axis in np.eye(3)])


@dataclass(frozen=True)
class Graph:
    """Edge e measures the pose j[e] in the frame of the pose i[e]. Without `steps`, only rotations are sought."""

    i: Array
    j: Array
    turns: Array
    steps: Array | None

    def residuals(self, r: Array, t: Array) -> Array:
        angular = KAPPA**0.5 * (r[self.j] - r[self.i] @ self.turns).reshape(-1, 9)
        if self.steps is None:
            return angular
        return np.hstack([angular, TAU**0.5 * (t[self.j] - t[self.i] - np.matvec(r[self.i], self.steps))])

    def objective(self, r: Array, t: Array) -> float:
        return float(np.sum(self.residuals(r, t) ** 2))

    def jacobian(self, r: Array) -> sp.bsr_array:
        """In the steps R ← R exp(ω̂) and t ← t + δ."""
        height, width = (9, 3) if self.steps is None else (12, 6)
        blocks, moved = np.zeros((self.i.size, 2, height, width)), r[:, None] @ GENERATORS
        blocks[:, 0, :9, :3] = -KAPPA**0.5 * (moved[self.i] @ self.turns[:, None]).reshape(-1, 3, 9).mT
        blocks[:, 1, :9, :3] = KAPPA**0.5 * moved[self.j].reshape(-1, 3, 9).mT
        if self.steps is not None:
            blocks[:, 0, 9:, :3] = -TAU**0.5 * np.matvec(moved[self.i], self.steps[:, None]).mT
            blocks[:, 0, 9:, 3:], blocks[:, 1, 9:, 3:] = -TAU**0.5 * np.eye(3), TAU**0.5 * np.eye(3)
        columns = np.stack([self.i, self.j], 1).ravel()
        return sp.bsr_array((blocks.reshape(-1, height, width), columns, np.arange(0, columns.size + 1, 2)))


def gauss_newton(graph: Graph, r: Array, t: Array, goal: float, allowed: float) -> float | None:
    began = time.perf_counter()
    while graph.objective(r, t) > goal:
        if time.perf_counter() - began > allowed:
            return None
        jacobian = graph.jacobian(r)
        width = jacobian.blocksize[1]
        # A ridge removes the symmetry. Holding one pose instead would slow the convergence.
        normal = (jacobian.T @ jacobian).tocsc() + RIDGE * sp.eye_array(jacobian.shape[1], format="csc")
        factor = splu(normal, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        step = -factor.solve(jacobian.T @ graph.residuals(r, t).ravel()).reshape(-1, width)
        r, t = r @ Rotation.from_rotvec(step[:, :3]).as_matrix(), t + step[:, 3:] if width > 3 else t
    return time.perf_counter() - began


def with_gtsam(graph: Graph, steps: Array, r: Array, t: Array) -> float:
    """Its own objective, the geodesic one with matching weights, until that falls by less than 1e-8 of itself."""
    try:
        import gtsam
    except ImportError as error:
        raise Failure("gtsam is not installed") from error

    factors, start = gtsam.NonlinearFactorGraph(), gtsam.Values()
    noise = gtsam.noiseModel.Diagonal.Precisions(np.repeat([2 * KAPPA, TAU], 3))
    for i, j, turn, step in zip(graph.i, graph.j, graph.turns, steps, strict=False):
        factors.add(gtsam.BetweenFactorPose3(i, j, gtsam.Pose3(gtsam.Rot3(turn), step), noise))
    for k in range(COUNT):
        start.insert(k, gtsam.Pose3(gtsam.Rot3(r[k]), t[k]))
    factors.addPriorPose3(0, start.atPose3(0), noise)
    settings = gtsam.GaussNewtonParams()
    settings.setRelativeErrorTol(1e-8)
    began = time.perf_counter()
    gtsam.GaussNewtonOptimizer(factors, start, settings).optimize()
    return time.perf_counter() - began


def task(model: str, peer: str) -> Task:
    random, k = generator(), np.arange(COUNT)

    def noise(count: int, size: float) -> Array:
        return np.asarray(Rotation.from_rotvec(size * random.normal(size=(count, 3))).as_matrix())

    r = Rotation.from_euler("ZY", np.stack([2 * np.pi * k / LAP, 2.8 * (k / COUNT - 0.5)], 1)).as_matrix()
    t, i, j = 50 * r[:, :, 0], np.concatenate([k[:-1], k[:-LAP]]), np.concatenate([k[1:], k[LAP:]])
    steps = np.matvec(r[i].mT, t[j] - t[i]) + 0.2 * random.normal(size=(i.size, 3))
    graph = Graph(i, j, r[i].mT @ r[j] @ noise(i.size, 0.05), steps if model == "pose-graph" else None)
    r, t = r @ noise(COUNT, 0.1), t + random.normal(size=t.shape)
    race: Race = ((lambda *_: with_gtsam(graph, steps, r, t)) if peer == "GTSAM"
                  else lambda *limits: gauss_newton(graph, r, t, *limits))
    data = {"i": i + 1.0, "j": j + 1.0, "Q": np.moveaxis(graph.turns, 0, 2), "d": steps.T, "R": np.moveaxis(r, 0, 2),
            "t": t.T, "kappa": KAPPA, "tau": TAU}
    return Task(model, data, lambda found: graph.objective(np.moveaxis(found["R"], 2, 0), found.get("t", t.T).T),
                {peer: race})


FAMILIES = {"rotation-averaging": lambda: task("rotation-averaging", "Gauss-Newton"),
            "pose-graph": lambda: task("pose-graph", "Gauss-Newton"),
            "pose-graph-gtsam": lambda: task("pose-graph", "GTSAM")}
