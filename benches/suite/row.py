"""What a problem, a peer and a row of the comparison are."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from numpy.typing import NDArray

from .workspace import Workspace

Array: TypeAlias = NDArray[Any]
Answer = tuple[Array, float]  # a point, and the seconds spent on finding it
ACCURACY = 1e-7  # of the objective, relative to the minimum that a tool is heading for


class Problem(ABC):
    """A minimisation in NumPy, which judges the answers of optc and of the peers alike."""

    variable = "x"  # the unknown's name in the .opt model; several, with spaces between, make one flat vector
    best: float  # the best objective known

    @abstractmethod
    def objective(self, x: Array) -> float:
        """The objective at `x`."""

    def violation(self, x: Array) -> float:
        """How far `x` is from meeting the constraints."""
        return 0.0

    def excess(self, x: Array) -> float:
        """How far the objective is above the best known, relative to it."""
        return float((self.objective(x) - self.best) / abs(self.best))


@dataclass(frozen=True)
class Peer:
    """Another solver, as a function of the problem and of its own stopping tolerance."""

    name: str
    solve: Callable[[Any, float], Answer]
    loosest: float  # where its ladder of tolerances starts
    converged: float | None = None  # where minima differ: its customary tolerance, which marks its own minimum


@dataclass(frozen=True)
class Row:
    """One problem, with its model for optc, its peers, and the accuracy that all must reach."""

    name: str
    model: str
    data: Callable[[Workspace], Path]
    problem: Callable[[Path], Problem]
    peers: tuple[Peer, ...]
    accuracy: float = ACCURACY  # beside the best known objective; looser where local minima differ
    feasibility: float = 1e-10
    settings: Mapping[str, float] = field(default_factory=dict)
    threads: tuple[int, ...] = (1, 2)  # a peer gets the best of these, and optc the last

    def shortfall(self, problem: Problem, x: Array, minimum: Array | None = None) -> str | None:
        """Why `x` is not accurate enough, or None. `minimum` is where the same tool converges."""
        if not (violation := problem.violation(x)) <= self.feasibility:
            return f"violates the constraints by {violation:.1e}"
        if not (excess := problem.excess(x)) <= self.accuracy:
            return f"is {excess:.1e} above the best objective"
        if minimum is not None and not (rest := problem.excess(x) - problem.excess(minimum)) <= ACCURACY:
            return f"is {rest:.1e} above its own minimum"
        return None
