"""Gradients and Hessian-vector products of the gallery's smooth parts and of matrix functions, beside jitted JAX."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from ..report import Entry, Group, Record, verdict
from ..timing import json_lines
from ..workspace import REPOSITORY, Workspace

MODELS = ("sparse-pca", "oblique-sparse-pca", "logistic", "lasso", "compressed-modes", "condensate", "deblur")
MATRIX_MODELS = ("inv", "logm", "expm", "page-products")
KINDS = {"gradient": "gradient_seconds", "product": "hessian_vector_seconds"}
BUILD_SECONDS = 3600  # cargo may have to compile everything first


def with_jax(model: str) -> Record:
    from ..families import gallery  # importing JAX takes a second, and starts its threads

    return dict(zip(KINDS.values(), gallery.derivative_seconds(model), strict=True))


def measure(model: str, space: Workspace) -> Iterator[Entry]:
    theirs = space.peer_figures(f"derivatives {model}", lambda _: with_jax(model))
    bench = [str(space.gradients)] if space.gradients else ["cargo", "bench", "--bench", "gradients", "--"]
    folder = REPOSITORY / "benches" / "models" / "derivatives" if model in MATRIX_MODELS else space.gallery
    (ours,), _ = json_lines([*bench, folder / f"{model}.opt"], BUILD_SECONDS, cwd=REPOSITORY)
    record: Record = {}
    for kind, key in KINDS.items():
        record |= {f"optc {kind} (µs)": 1e6 * ours[key], f"JAX {kind} (µs)": 1e6 * theirs[key],
                   f"{kind} ratio": theirs[key] / ours[key]}
    record["no slower"] = verdict(all(ours[key] <= theirs[key] for key in KINDS.values()))
    yield "Value with gradient, and Hessian-vector product; ratios are JAX over optc", record


GROUP = Group("derivatives", {f"derivatives-{model}": partial(measure, model) for model in MODELS + MATRIX_MODELS})
