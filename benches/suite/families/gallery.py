"""The smooth parts of the gallery's models in JAX.

The sizes are those in models/. The data are random, since a derivative's cost does not depend on
the values. Where a formula can be spelled in several ways, JAX is credited with the fastest.
"""

from __future__ import annotations

import statistics
import timeit
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.signal import convolve2d, fftconvolve

from ..row import Array
from ..timing import timed
from . import matrix_functions

jax.config.update("jax_enable_x64", True)

Function = Callable[[Any], Any]
Spellings = tuple[Array, list[Function]]  # a point, and the ways to write one objective

BATCH_SECONDS, BATCHES = 0.03, 9
normal = np.random.default_rng(1).standard_normal


def sparse_pca() -> Spellings:
    a = normal((50, 300))
    return normal((300, 5)), [lambda x: -jnp.sum((a @ x) ** 2)]


def oblique_sparse_pca() -> Spellings:
    a, variances = normal((100, 500)), np.diag(normal(10) ** 2)

    def objective(x: Any) -> Any:
        scores = a @ x
        return jnp.sum((scores.T @ scores - variances) ** 2)

    return normal((500, 10)), [objective]


def logistic() -> Spellings:
    a, y = normal((569, 30)) / 24, np.sign(normal(569))
    return normal(31), [lambda w: jnp.sum(jax.nn.softplus(-y * (a @ w[:-1] + w[-1])))]


def lasso() -> Spellings:
    a, b = normal((442, 10)), normal(442)
    return normal(10), [lambda x: jnp.sum((a @ x - b) ** 2) / 2]


def compressed_modes() -> Spellings:
    scale = (128 / 50) ** 2 / 2
    return normal((128, 6)), [lambda x: scale * jnp.vdot(x, 2 * x - jnp.roll(x, 1, 0) - jnp.roll(x, -1, 0))]


def condensate() -> Spellings:
    x, y, kx, ky, kinetic, trap = normal((6, 64, 64))

    def objective(psi: Any) -> Any:
        spectrum, density = jnp.fft.fft2(psi), psi.real**2 + psi.imag**2
        momentum = x * jnp.fft.ifft2(ky * spectrum) - y * jnp.fft.ifft2(kx * spectrum)
        energy = kinetic * (spectrum.real**2 + spectrum.imag**2) + trap * density + 2560 * density**2
        return jnp.sum(energy) - 0.25 * jnp.vdot(psi, momentum).real

    return normal((64, 64)) + 1j * normal((64, 64)), [objective]


def inverse_haar(c: Any) -> Any:
    """The orthonormal synthesis of each column, over all levels."""
    coarse = c[:1]
    while (n := len(coarse)) < len(c):
        detail = c[n:2 * n]
        coarse = jnp.stack([coarse + detail, coarse - detail], axis=1).reshape(2 * n, -1) * 0.5**0.5
    return coarse


def deblur() -> Spellings:
    n, bell = 128, np.exp(-np.arange(-4, 5) ** 2 / 4)
    blurred, kernel = normal((n, n)), np.outer(bell, bell)
    band = sum(weight * np.eye(n, k=offset) for offset, weight in enumerate(bell, -4))
    wavelets = inverse_haar(np.eye(n))

    def by_levels(c: Any) -> Any:
        return inverse_haar(inverse_haar(c).T).T

    def misfit(synthesis: Function, blur: Function) -> Function:
        return lambda c: jnp.sum((blur(synthesis(c)) - blurred) ** 2) / 2

    return normal((n, n)), [misfit(by_levels, lambda image: convolve2d(image, kernel, "same")),
                            misfit(by_levels, lambda image: fftconvolve(image, kernel, "same")),
                            misfit(by_levels, lambda image: band @ image @ band),
                            misfit(lambda c: wavelets @ c @ wavelets.T, lambda image: band @ image @ band)]


MODELS = {build.__name__.replace("_", "-"): build for build in (
    sparse_pca, oblique_sparse_pca, logistic, lasso, compressed_modes, condensate, deblur)}


def call_seconds(function: Callable[..., Any], *arguments: Any) -> float:
    """The median time of one call, once compiled, with its arguments already in JAX's memory."""
    jitted = jax.jit(function)

    def call() -> None:
        result = jitted(*arguments)
        (result[1] if isinstance(result, tuple) else result).block_until_ready()

    call()
    calls = max(1, int(BATCH_SECONDS / timed(call)[1]))
    return statistics.median(timeit.repeat(call, number=calls, repeat=BATCHES)) / calls


def derivative_seconds(model: str) -> tuple[float, float]:
    """The time of a value with its gradient, and of a Hessian-vector product at a fixed point."""
    point, spellings = (MODELS | matrix_functions.MODELS)[model]()
    x = jnp.asarray(point)
    gradient = min(call_seconds(jax.value_and_grad(f), x) for f in spellings)
    # Linearising keeps what depends on the point alone out of the product, as optc does.
    product = min(call_seconds(jax.linearize(jax.jit(jax.grad(f)), x)[1], x) for f in spellings)
    return gradient, product
