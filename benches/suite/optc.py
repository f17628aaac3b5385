"""Runs optc and reads its answers."""

from __future__ import annotations

import re
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .row import Array, Row
from .timing import json_lines, repeats
from .workspace import Workspace, stage

SOLVED = ("optimal", "local_minimum", "stationary")
CLOCKS = ("load", "compile", "solve")


def work_seconds(result: Mapping[str, Any]) -> float:
    """optc's time in every comparison: all but reading the data and computing the params."""
    return float(result["seconds"]["compile"] + result["seconds"]["solve"])


@dataclass(frozen=True)
class Solve:
    """The first of several equal runs of `optc solve --json`, with the median times of all."""

    result: dict[str, Any]
    seconds: float
    clocks: dict[str, float]
    peak_mb: float

    def point(self, variable: str) -> Array:
        """A variable's value; a complex one as a flat vector of real and imaginary parts in turn."""
        if " " in variable:
            return np.concatenate([self.point(name).ravel() for name in variable.split()])
        value = self.result["variables"][variable]
        if isinstance(value, dict):
            return np.stack([value["re"], value["im"]], axis=-1).astype(float).ravel()
        return np.array(value, float, ndmin=1)

    def complaints(self) -> list[str]:
        status = self.result["status"]
        return [] if status in SOLVED else [f"{self.result['solver']} ends with {status}"]


def solve(space: Workspace, model: Path, settings: Mapping[str, float] | None = None,
          flags: Sequence[str] = (), once: bool = False) -> Solve:
    """Solves `model` with default settings but for `flags`, and with the params in `settings`."""
    sets = [word for name, value in (settings or {}).items() for word in ("--set", f"{name}={value}")]
    command = [str(space.optc), "solve", str(model), "--json", *sets, *flags]
    (first,), peak = json_lines(command, space.time_limit)
    count = 1 if once else repeats(work_seconds(first) + first["seconds"]["load"])
    results = [first, *(json_lines(command, space.time_limit)[0][0] for _ in range(count - 1))]
    clocks = {clock: statistics.median(result["seconds"][clock] for result in results) for clock in CLOCKS}
    return Solve(first, statistics.median(map(work_seconds, results)), clocks, peak)


def warm_seconds(space: Workspace, model: Path) -> float:
    """The median of solves from the model's own start within one process, as the peers' runs are."""
    text = re.sub(r'load\("([^"]*)"', lambda file: f'load("{(model.parent / file[1]).resolve()}"', model.read_text())
    copy = space.cache / "repeated.opt"
    copy.write_text(f"{text}\nparam repetition = 0\n")
    command = [str(space.optc), "sweep", str(copy), "--over", "repetition=0:5", "--cold", "--json"]
    return statistics.median(map(work_seconds, json_lines(command, space.time_limit)[0][1:]))


def solve_row(space: Workspace, row: Row, flags: Sequence[str] = (), once: bool = False) -> Solve:
    return solve(
        space, stage(row.model, row.data(space)), row.settings, ("--threads", str(row.threads[-1]), *flags), once
    )


def audit(space: Workspace, row: Row, run: Solve) -> list[str]:
    """What is wrong with optc's answer, judged in NumPy."""
    problem = row.problem(row.data(space))
    converged = solve_row(space, row, ("--tol", "1e-11"), once=True) if any(p.converged for p in row.peers) else run
    shortfall = row.shortfall(problem, run.point(problem.variable), converged.point(problem.variable))
    return run.complaints() + ([f"optc's answer {shortfall}"] if shortfall else [])
