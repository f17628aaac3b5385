"""optc beside Pymanopt, sparse Gauss-Newton and GTSAM on manifolds. Both sides run on one thread."""

from __future__ import annotations

import statistics
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

from .. import optc
from ..families.geometry import FAMILIES
from ..families.geometry.task import Task
from ..report import Entry, Group, Tables, verdict
from ..timing import repeats
from ..workspace import BENCHES, Workspace

TITLE = "Manifolds"
ACCURACY = 1e-8  # a peer is stopped this near to optc's objective
MEAN_TARGET, ROW_TARGET = 3, 0.8
BESIDE_THE_TARGET = "GTSAM"


def write(task: Task, folder: Path) -> None:
    for name, value in task.data.items():
        if sp.issparse(value):
            scipy.io.mmwrite(folder / f"{name}.mtx", value)
    np.savez(folder / "data.npz", **{name: value for name, value in task.data.items() if not sp.issparse(value)})


def array(value: Any) -> Any:
    if not isinstance(value, dict):
        return np.array(value, float)
    return array(value["re"]) + 1j * array(value["im"]) if "re" in value else {k: array(v) for k, v in value.items()}


def fastest(task: Task, goal: float, allowed: float) -> tuple[str | None, float | None]:
    """The quickest peer to reach the goal, with its median time. Each gets only as long as those before it took."""
    winner = None
    for name, race in task.peers.items():
        if (seconds := race(goal, allowed)) is not None and seconds < allowed:
            winner, allowed = name, seconds
    if winner is None:
        return None, None
    again = (task.peers[winner](goal, 10 * allowed) or allowed for _ in range(repeats(allowed) - 1))
    return winner, statistics.median([allowed, *again])


def measure(name: str, space: Workspace) -> Iterator[Entry]:
    task = FAMILIES[name]()
    model = space.generated(f"geometry-{name}", partial(write, task)) / "model.opt"
    model.write_text((BENCHES / "models" / "geometry" / f"{task.model}.opt").read_text())
    run = optc.solve(space, model, flags=("--threads", "1"))
    objective, notes = task.objective(array(run.result["variables"])), run.complaints()
    if abs(abs(objective) - abs(run.result["objective"])) > ACCURACY * abs(objective):
        notes.append(f"NumPy finds the objective to be {objective}")
    with threadpool_limits(1):
        peer, seconds = (
            (None, None) if space.optc_only else fastest(task, objective + ACCURACY * abs(objective), space.time_limit)
        )
    yield TITLE, {
        "optc (s)": run.seconds, "fastest peer": peer, "peer (s)": seconds,
        "ratio": seconds / run.seconds if seconds and not notes else None, "status": run.result["status"],
        "iterations": run.result["iterations"], "optc MB": run.peak_mb,
        "notes": notes + ([] if peer or space.optc_only else ["no peer reached optc's objective"]),
    }


def summary(tables: Tables) -> list[str]:
    ratios = [
        row["ratio"] for row in tables.get(TITLE, []) if row["ratio"] and row["fastest peer"] != BESIDE_THE_TARGET
    ]
    if not ratios:
        return []
    mean, least = statistics.geometric_mean(ratios), min(ratios)
    return [f"The fastest peer's time over optc's: over {len(ratios)} rows, the geometric mean is {mean:.3g} "
            f"(target {MEAN_TARGET}: {verdict(mean >= MEAN_TARGET)}) and the least ratio {least:.3g} "
            f"(target {ROW_TARGET}: {verdict(least >= ROW_TARGET)})."]


GROUP = Group("geometry", {f"geometry-{name}": partial(measure, name) for name in FAMILIES}, summary)
