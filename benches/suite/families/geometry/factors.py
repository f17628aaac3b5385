"""Matrices of low rank, and other models that are smooth in a matrix."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from pymanopt import manifolds
from scipy.sparse.linalg import svds

from ...row import Array
from .task import Task, generator, membrane, pymanopt_peers, simple


def psd_factor() -> Task:
    random = generator()
    samples = random.normal(size=(60, 500)) / np.arange(1, 61)[:, None] ** 0.3
    c = np.corrcoef(samples.T) - np.eye(500)
    constant = np.vdot(c, c)

    def derivatives(y: Array) -> tuple[float, Array]:
        gram, image = y.T @ y, c @ y
        return np.vdot(gram, gram) - 2 * np.vdot(y, image) + constant, 4 * (y @ gram - image)

    return simple("psd-factor", {"C": c}, manifolds.PSDFixedRank(500, 5), random.normal(size=(500, 5)), derivatives,
                  lambda y, v: 4 * (v @ (y.T @ y) + y @ (v.T @ y + y.T @ v) - c @ v))


def lyapunov() -> Task:
    random, k = generator(), membrane(30, 30)
    m = sp.diags_array(random.uniform(0.5, 2, 900)).tocsr()
    b = m @ np.ones((900, 1))

    def derivatives(y: Array) -> tuple[float, Array]:
        ky, my, along = k @ y, m @ y, b.T @ y
        stiff, heavy = y.T @ ky, y.T @ my
        return np.vdot(stiff, heavy) - np.vdot(along, along), 2 * (ky @ heavy + my @ stiff - b @ along)

    def hessian(y: Array, v: Array) -> Array:
        ky, my = k @ y, m @ y
        stiff, heavy = v.T @ ky, v.T @ my
        return 2 * (
            k @ v @ (y.T @ my) + m @ v @ (y.T @ ky) + ky @ (heavy + heavy.T) + my @ (stiff + stiff.T) - b @ (b.T @ v)
        )

    return simple("lyapunov", {"K": k, "M": m}, manifolds.PSDFixedRank(900, 4), random.normal(size=(900, 4)),
                  derivatives, hessian)


def completion() -> Task:
    """Each side takes its own spectral start; only optc's is timed."""
    random, shape, rank = generator(), (2000, 1600), 4
    i, j = np.divmod(np.sort(random.choice(shape[0] * shape[1], 90_000, replace=False)), shape[1])
    left, right = (random.normal(size=(size, rank)) for size in shape)
    values = np.einsum("ek,ek->e", left[i], right[j]) + 0.3 * random.normal(size=i.size)
    pattern = sp.csr_array((values, (i, j)), shape)

    def derivatives(point: Any) -> tuple[float, Any]:
        u, s, vt = point
        errors = np.einsum("ek,ek->e", (u * s).take(i, 0), np.ascontiguousarray(vt.T).take(j, 0)) - values
        slopes = sp.csr_array((2 * errors, pattern.indices, pattern.indptr), shape)
        image = slopes @ vt.T
        return errors @ errors, (image * s, (u * image).sum(0), (slopes.T @ u * s).T)

    u, s, vt = svds(pattern, rank, random_state=1)
    start = (u, s * shape[0] * shape[1] / i.size, vt)
    return Task("completion", {"i": i + 1.0, "j": j + 1.0, "v": values},
                lambda found: derivatives((found["X"]["u"], found["X"]["s"], found["X"]["v"].T))[0],
                pymanopt_peers(manifolds.FixedRankEmbedded(*shape, rank), start, derivatives))


def independent_components() -> Task:
    random, count = generator(), 4000
    y = random.normal(size=(12, 12)) @ random.laplace(size=(12, count))

    def derivatives(w: Array) -> tuple[float, Array]:
        sources = w @ y
        value = np.log(np.cosh(sources)).sum() / count - np.linalg.slogdet(w)[1]
        return value, np.tanh(sources) @ y.T / count - np.linalg.inv(w).T

    def hessian(w: Array, v: Array) -> Array:
        inverse = np.linalg.inv(w)
        return (v @ y * (1 - np.tanh(w @ y) ** 2)) @ y.T / count + (inverse @ v @ inverse).T

    return simple("ica", {"Y": y}, manifolds.Euclidean(12, 12), np.eye(12), derivatives, hessian)


FAMILIES = {"psd-factor": psd_factor, "lyapunov": lyapunov, "completion": completion, "ica": independent_components}
