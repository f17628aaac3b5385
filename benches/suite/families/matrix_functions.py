"""The models of benches/models/derivatives in JAX, with data of the same sizes and scales."""

from __future__ import annotations

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

Function = Callable[[jax.Array], jax.Array]
Model = tuple[np.ndarray, list[Function]]


def wave(*shape: int) -> np.ndarray:
    """The point at which benches/gradients.rs measures."""
    return 0.1 * np.sin(np.arange(np.prod(shape)) + 0.5).reshape(shape)


def inverse() -> Model:
    c = np.random.default_rng(1).standard_normal((300, 300)) + 40 * np.eye(300)
    return wave(300, 300), [lambda x: jnp.sum((jnp.linalg.inv(c + x) - c / 1600) ** 2)]


def logarithm() -> Model:
    c = np.diag(np.linspace(50, 150, 200))

    def objective(x: jax.Array) -> jax.Array:  # JAX has no logm
        values, vectors = jnp.linalg.eigh(c + x + x.T)
        return jnp.sum(((vectors * jnp.log(values)) @ vectors.T) ** 2)

    return wave(200, 200), [objective]


def exponential() -> Model:
    c = np.random.default_rng(1).standard_normal((200, 200)) / 20
    return wave(200, 200), [lambda x: jnp.sum(jax.scipy.linalg.expm(c + x / 10) ** 2)]


def page_products() -> Model:
    random = np.random.default_rng(1)
    i, j, q = (
        random.integers(2500, size=10000),
        random.integers(2500, size=10000),
        random.standard_normal((10000, 3, 3)),
    )
    return wave(2500, 3, 3), [
        lambda r: jnp.sum((r[i].mT @ r[j] - q) ** 2),
        lambda r: jnp.sum((jnp.sum(r[i][:, :, :, None] * r[j][:, :, None, :], axis=1) - q) ** 2),
    ]


MODELS: dict[str, Callable[[], Model]] = {
    "inv": inverse, "logm": logarithm, "expm": exponential, "page-products": page_products,
}
