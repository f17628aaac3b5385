"""Unit vectors, phases and hyperbolic points on the nodes of a graph."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from pymanopt import manifolds

from ...row import Array
from .task import Task, generator, membrane, pymanopt_peers, random_graph, simple


def max_cut(weights: Any) -> Task:
    half = ((sp.diags_array(weights.sum(1)) - weights) / -2).tocsr()
    start = generator().normal(size=(24, half.shape[0]))

    def derivatives(x: Array) -> tuple[float, Array]:
        gradient = (half @ x.T).T
        return np.vdot(x, gradient) / 2, gradient

    return simple("max-cut", {"W": weights}, manifolds.Oblique(*start.shape), start / np.linalg.norm(start, axis=0),
                  derivatives, lambda x, v: (half @ v.T).T)


def signed_grid() -> Any:
    upper = sp.triu(membrane(25, 20), 1).tocsr()
    upper.data = generator().choice([-1.0, 1.0], upper.nnz)
    return (upper + upper.T).tocsr()


def phase_synchronization() -> Task:
    random = generator()
    edges, phases = sp.triu(random_graph(random, 5000, 10)).tocoo(), random.uniform(0, 2 * np.pi, 5000)
    turns = np.exp(1j * (phases[edges.row] - phases[edges.col] + 0.5 * random.normal(size=edges.nnz)))
    upper = sp.csr_array((turns, (edges.row, edges.col)), edges.shape)
    h = (upper + upper.conj().T).tocsr()

    def derivatives(z: Array) -> tuple[float, Array]:
        image = h @ z
        return -np.vdot(z, image).real, -2 * image

    return simple("phase-sync", {"H": h}, manifolds.ComplexCircle(5000), np.exp(1j * random.uniform(0, 7, 5000)),
                  derivatives, lambda z, v: -2 * (h @ v))


class Ball(manifolds.PoincareBall):
    """With the transport that conjugate gradients need, and Pymanopt lacks."""

    def transport(self, point_a: Array, point_b: Array, tangent_vector_a: Array) -> Array:
        return tangent_vector_a


def hyperbolic_embedding() -> Task:
    """Pymanopt works in the Poincaré ball."""
    random, count = generator(), 1000
    edges = sp.triu(random_graph(random, count, 16)).tocoo()
    i, j = edges.row, edges.col
    at_i, at_j = (sp.csr_array((np.ones(i.size), (ends, np.arange(i.size))), (count, i.size)) for ends in (i, j))
    angles = random.uniform(0, 2 * np.pi, count)
    truth = np.stack([np.cos(angles), np.sin(angles)], 1) * random.uniform(0.3, 0.85, (count, 1))

    def geometry(p: Array) -> tuple[Array, Array, Array]:
        gaps, room = p[i] - p[j], 1 - (p * p).sum(1)
        return gaps, room, 2 * (gaps * gaps).sum(1) / (room[i] * room[j])

    measured = np.arccosh(1 + geometry(truth)[2]) * (1 + 0.02 * random.normal(size=i.size))

    def derivatives(p: Array) -> tuple[float, Array]:
        gaps, room, excess = geometry(p)
        errors = np.arccosh(1 + excess) - measured
        slopes = 2 * errors / np.sqrt(excess * (excess + 2))
        pulls, pushes = (4 * slopes / (room[i] * room[j]))[:, None] * gaps, slopes * excess
        return errors @ errors, at_i @ pulls - at_j @ pulls + (2 * (at_i @ pushes + at_j @ pushes) / room)[:, None] * p

    start = truth + 0.005 * random.normal(size=truth.shape)
    squares = (start * start).sum(1)
    lifted = np.vstack([1 + squares, 2 * start.T]) / (1 - squares)
    return Task("hyperbolic-embedding", {"i": i + 1.0, "j": j + 1.0, "d": measured, "start": lifted},
                lambda variables: derivatives((variables["X"][1:] / (1 + variables["X"][0])).T)[0],
                pymanopt_peers(Ball(2, k=count), start, derivatives))


FAMILIES = {"max-cut": lambda: max_cut(random_graph(generator(), 800, 20)),
            "max-cut-grid": lambda: max_cut(signed_grid()), "phase-sync": phase_synchronization,
            "hyperbolic-embedding": hyperbolic_embedding}
