"""Subspaces and orthonormal frames."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from pymanopt import manifolds
from scipy.sparse.linalg import splu

from ...row import Array
from .task import Task, frame, generator, membrane, pymanopt_peers, random_graph, simple


def invariant_subspace() -> Task:
    random = generator()
    a = random_graph(random, 2000, 20)

    def derivatives(x: Array) -> tuple[float, Array]:
        image = a @ x
        return -np.vdot(x, image), -2 * image

    return simple("invariant-subspace", {"A": a}, manifolds.Grassmann(2000, 10), frame(random, 2000, 10), derivatives,
                  lambda x, v: -2 * (a @ v))


def vibration_modes() -> Task:
    """Pymanopt has no generalised Stiefel manifold, so it gets the problem with the mass scaled away."""
    random, stiffness = generator(), membrane(60, 50)
    mass = random.uniform(0.5, 2, 3000)
    roots, start = np.sqrt(mass)[:, None], frame(random, 3000, 6)
    scaled = (sp.diags_array(mass**-0.5) @ stiffness @ sp.diags_array(mass**-0.5)).tocsr()

    def derivatives(x: Array) -> tuple[float, Array]:
        image = scaled @ x
        return np.vdot(x, image), 2 * image

    return Task("vibration-modes", {"K": stiffness, "M": sp.diags_array(mass).tocsr(), "start": start / roots},
                lambda variables: derivatives(variables["X"] * roots)[0],
                pymanopt_peers(manifolds.Grassmann(3000, 6), start, derivatives, lambda x, v: 2 * (scaled @ v)))


def kohn_sham() -> Task:
    laplacian = membrane(50, 40)
    solve, potential = splu(laplacian.tocsc(), permc_spec="MMD_AT_PLUS_A").solve, {}

    def derivatives(x: Array) -> tuple[float, Array]:
        density, image = (x * x).sum(1), laplacian @ x
        potential[id(x)] = field = solve(density)
        return np.vdot(x, image) / 2 + density @ field / 4, image + field[:, None] * x

    def hessian(x: Array, v: Array) -> Array:
        return laplacian @ v + potential[id(x)][:, None] * v + solve(2 * (x * v).sum(1))[:, None] * x

    return simple("kohn-sham", {"L": laplacian}, manifolds.Grassmann(2000, 6), frame(generator(), 2000, 6),
                  derivatives, hessian)


def thresholded_pca() -> Task:
    random = generator()
    a = random.normal(size=(64, 8)) @ random.normal(size=(8, 2000)) + random.normal(size=(64, 2000))
    a /= np.linalg.norm(a, axis=0)

    def derivatives(x: Array) -> tuple[float, Array]:
        scores = a.T @ x
        excess = scores - np.clip(scores, -0.25, 0.25)
        return -np.vdot(excess, excess), -2 * (a @ excess)

    return simple("thresholded-pca", {"A": a}, manifolds.Stiefel(64, 4), np.linalg.svd(a, False)[0][:, :4], derivatives,
                  lambda x, v: -2 * (a @ (a.T @ v * (np.abs(a.T @ x) > 0.25))))


def robust_subspace() -> Task:
    random = generator()
    a = random.laplace(size=(1000, 30)) * np.linspace(3, 1, 30)
    squares = (a * a).sum(1, keepdims=True)

    def derivatives(x: Array) -> tuple[float, Array]:
        scores = a @ x
        distances = np.sqrt(squares - (scores * scores).sum(1, keepdims=True))
        return distances.sum(), -a.T @ (scores / distances)

    return simple(
        "robust-subspace", {"A": a}, manifolds.Grassmann(30, 5), np.linalg.svd(a, False)[2][:5].T, derivatives
    )


def best_rotation() -> Task:
    random = generator()
    a = random.normal(size=(30, 200))
    b = frame(random, 30, 30) @ a + 0.3 * random.normal(size=a.shape)
    cross, constant = b @ a.T, np.vdot(a, a) + np.vdot(b, b)
    return simple("best-rotation", {"A": a, "B": b}, manifolds.SpecialOrthogonalGroup(30), np.eye(30),
                  lambda x: (constant - 2 * np.vdot(x, cross), -2 * cross), lambda x, v: np.zeros_like(v))


FAMILIES = {"invariant-subspace": invariant_subspace, "vibration-modes": vibration_modes, "kohn-sham": kohn_sham,
            "thresholded-pca": thresholded_pca, "robust-subspace": robust_subspace, "best-rotation": best_rotation}
