"""Small dense problems, where a solver's overhead is most of its time."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from .. import optc
from ..families.scalar import Attempt, Scalar
from ..report import Entry, Group, verdict
from ..workspace import Failure, Workspace

ACCURACY = {"cutest": (1e-6, 1e-6), "nist": (1e-7, 1e-16)}  # of the objective: relative, absolute
DEFAULT_TOLERANCE = 1e-8  # of optc and of both peers


def with_optc(space: Workspace, path: Path, problem: Scalar) -> Attempt:
    run = optc.solve(space, path, once=True)
    return (
        DEFAULT_TOLERANCE,
        optc.warm_seconds(space, path),
        problem.feasible_objective(run.point(problem.model.variable)),
    )


def outcomes(space: Workspace, path: Path, suite: str) -> dict[str, tuple[float, bool]]:
    """Each tool's time on one model, and whether it reached the best objective of them all."""
    problem = Scalar(path)
    attempts = {**space.peer_figures(f"{suite}/{path.stem}", lambda _: problem.peer_attempts())}
    try:
        attempts["optc"] = [with_optc(space, path, problem)]
    except Failure:
        attempts["optc"] = [(DEFAULT_TOLERANCE, math.inf, math.inf)]
    # A loose run can undercut the true minimum by bending a constraint, so only tight ones set the mark.
    best = min(value for tried in attempts.values() for tolerance, _, value in tried if tolerance <= DEFAULT_TOLERANCE)
    relative, absolute = ACCURACY[suite]
    found = {}
    for tool, tried in attempts.items():
        accurate = [seconds for _, seconds, value in tried if value - best <= relative * abs(best) + absolute]
        found[tool] = (min(accurate or [seconds for _, seconds, _ in tried]), bool(accurate))
    return found


def measure(suite: str, space: Workspace) -> Iterator[Entry]:
    if space.cases is None or not (paths := sorted((space.cases / suite).glob("*.opt"))):
        raise Failure(f"needs --cases with a folder that holds {suite}/*.opt")
    cases = {path.stem: outcomes(space, path, suite) for path in paths}
    for peer in dict.fromkeys(tool for case in cases.values() for tool in case if tool != "optc"):
        shared = {name: case for name, case in cases.items() if peer in case}
        ours, theirs = (statistics.median(case[tool][0] for case in shared.values()) for tool in ("optc", peer))
        short = [name for name, case in shared.items() if not case["optc"][1]]
        yield "Median time of a solve", {
            "peer": peer, "models": len(shared),
            "optc (ms)": 1000 * ours if math.isfinite(ours) else None, "peer (ms)": 1000 * theirs,
            "ratio": theirs / ours, "faster": verdict(ours < theirs),
            "optc at the best": len(shared) - len(short),
            "peer at the best": sum(case[peer][1] for case in shared.values()),
            "notes": [f"optc falls short on {', '.join(short)}"] if short else [],
        }


GROUP = Group("small", {suite: partial(measure, suite) for suite in ACCURACY})
