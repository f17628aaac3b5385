"""The ground state of a rotating Bose-Einstein condensate, on a periodic grid."""

from __future__ import annotations

import numpy as np
from scipy.fft import fft2, fftfreq, ifft2

from ..row import Array, Row
from .riemannian import PYMANOPT, Smooth

POINTS, WIDTH = 64, 20.0
BETA, OMEGA = 500, 0.25


def flat(psi: Array) -> Array:
    """A complex grid as the real vector that Pymanopt's sphere takes."""
    return np.ascontiguousarray(psi).view(float).ravel()


def grid(x: Array) -> Array:
    return x.view(complex).reshape(POINTS, POINTS)


class Condensate(Smooth):
    variable = "psi"
    best = 9.38492744  # published by Hu, Deng, Wu and Li

    def __init__(self) -> None:
        spacing = WIDTH / POINTS
        self.x = (spacing * np.arange(POINTS) - WIDTH / 2)[:, None]
        self.k = 2 * np.pi * fftfreq(POINTS, spacing)[:, None]
        radius2 = self.x**2 + self.x.T**2
        self.trap = 0.075 * radius2**2 - 0.1 * radius2
        self.kinetic = (self.k**2 + self.k.T**2) / 2
        self.coupling = BETA / spacing**2
        start = flat((1 - OMEGA + OMEGA * (self.x + 1j * self.x.T)) * np.exp(-radius2 / 2))
        self.start = start / np.linalg.norm(start)

    def hamiltonian(self, psi: Array) -> Array:
        """The linear part: kinetic energy, trap and rotation."""
        spectrum = fft2(psi)
        momentum = self.x * ifft2(self.k.T * spectrum) - self.x.T * ifft2(self.k * spectrum)
        return np.asarray(ifft2(self.kinetic * spectrum) + self.trap * psi - OMEGA * momentum)

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        psi = grid(x)
        linear, density = self.hamiltonian(psi), psi.real**2 + psi.imag**2
        value = np.vdot(psi, linear).real + self.coupling / 2 * np.vdot(density, density)
        return float(value), 2 * flat(linear + self.coupling * density * psi)

    def hessian(self, x: Array, direction: Array) -> Array:
        psi, d = grid(x), grid(direction)
        cubic = 2 * (psi.real**2 + psi.imag**2) * d + psi**2 * d.conj()
        return 2 * flat(self.hamiltonian(d) + self.coupling * cubic)


ROWS = [
    Row(f"bec-{BETA}-{OMEGA}", "condensate", lambda space: space.generated("condensate", lambda _: None),
        lambda _: Condensate(), PYMANOPT, accuracy=5e-9, settings={"beta": BETA, "omega": OMEGA}),
]
