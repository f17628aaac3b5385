"""Single figures that optc is held to: its solvers against each other, memory, paths and loading."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

import numpy as np

from .. import optc
from ..families import contact, lasso, sparse_stiefel, stiffness_solve, table, total_variation
from ..report import Entry, Group, verdict
from ..row import Row
from ..timing import MEGABYTE, json_lines
from ..workspace import Workspace, stage
from .peers import contest

TIME, MEMORY = "Time", "Peak memory"
SLOW_SOLVER_FLAGS = ("--max-iter", "10000000", "--time-limit", "20")  # enough to show a ratio of 5
OBLIQUE_ACCURACY = 0.02  # neighbouring local minima differ by about as much
PATH_POINTS, PATH_END = 50, 1e-4


def time_entry(ours: float, against: str, theirs: float, at_most: float,
               faults: list[str], remarks: list[str] | None = None) -> Entry:
    """A line whose target is a bound on optc's time over another. A fault misses it at any speed."""
    return TIME, {
        "optc (s)": ours, "against": against, "its time (s)": theirs, "optc / it": ours / theirs,
        "at most": at_most, "target": verdict(ours <= at_most * theirs and not faults),
        "notes": faults + (remarks or []),
    }


def against_own_solver(space: Workspace, model: Path, settings: Mapping[str, float],
                       solvers: tuple[str, str], accuracy: float) -> Entry:
    """Both run to optc's default tolerance. If the slow one stops short, its true time is longer still."""
    fast = optc.solve(space, model, settings, ("--solver", solvers[0]))
    slow = optc.solve(space, model, settings, ("--solver", solvers[1], *SLOW_SOLVER_FLAGS))
    ours, theirs = fast.result["objective"], slow.result["objective"]
    faults = fast.complaints() + (["the objective is worse"] if ours > theirs + accuracy * abs(theirs) else [])
    remarks = [f"{fast.result['solver']} reaches {ours:.8g} and {solvers[1]} {theirs:.8g}", *slow.complaints()]
    return time_entry(fast.seconds, solvers[1], slow.seconds, 1 / 5, faults, remarks)


def auto_against_manpg(space: Workspace) -> Iterator[Entry]:
    row = sparse_stiefel.COMPRESSED_MODES
    model = stage(row.model, row.data(space))
    yield against_own_solver(space, model, row.settings, ("auto", "manpg-ada"), row.accuracy)


def newton_against_gradient(space: Workspace) -> Iterator[Entry]:
    yield against_own_solver(space, stage("oblique-sparse-pca"), {}, ("prox-ssn", "prox-grad"), OBLIQUE_ACCURACY)


def against_clarabel(space: Workspace) -> Iterator[Entry]:
    record, _ = contest(space, total_variation.ROW)
    if record.get("ratio"):
        yield time_entry(record["optc (s)"], record["fastest peer"], record["peer (s)"], 1, [], record["notes"])
    else:
        yield TIME, {"optc (s)": record["optc (s)"], "against": record["fastest peer"],
                     "its time (s)": record["peer (s)"], "target": verdict(False), "notes": record["notes"]}


def contact_against_cg(space: Workspace) -> Iterator[Entry]:
    row = contact.LARGE
    folder = row.data(space)
    times = space.peer_figures(f"{row.name} CG", lambda _: stiffness_solve.cg_seconds(folder, contact.LARGE_MESH))
    fastest = min(times, key=times.get)
    run = optc.solve_row(space, row)
    others = [f"with {name}, CG takes {seconds:.3g} s" for name, seconds in times.items() if name != fastest]
    yield time_entry(run.seconds, f"CG with {fastest}", times[fastest], 2.5, optc.audit(space, row, run), others)


def lasso_path(name: str, space: Workspace) -> Iterator[Entry]:
    """The hardest single solve is sought at the path's end and at its slowest point."""
    model = stage("lasso", lasso.data(name)(space))
    over = f"share=exp(linspace(0, log({PATH_END}), {PATH_POINTS}))"
    points, _ = json_lines([space.optc, "sweep", model, "--over", over, "--json"], space.time_limit)
    seconds = [optc.work_seconds(point) for point in points]
    shares = np.geomspace(1, PATH_END, PATH_POINTS)[sorted({int(np.argmax(seconds)), PATH_POINTS - 1})]
    hardest, share = max((optc.solve(space, model, {"share": share}).seconds, share) for share in shares.tolist())
    solved = sum(point["status"] in optc.SOLVED for point in points)
    faults = [] if solved == PATH_POINTS else [f"{solved} of {PATH_POINTS} points are solved"]
    yield time_entry(sum(seconds), f"one solve at share {share:.2g}", hardest, 5, faults)


def csv_against_pandas(space: Workspace) -> Iterator[Entry]:
    folder = space.generated("table", table.write)
    pandas = space.peer_figures("table pandas", lambda _: table.with_pandas(folder))
    run = optc.solve(space, stage("table", folder))
    agree = np.isclose(run.result["reports"]["total"], pandas["total"], rtol=1e-9)
    yield time_entry(run.clocks["load"], "pandas.read_csv", pandas["seconds"], 1,
                     [] if agree else ["the cells add up to another total"])


def memory_entry(space: Workspace, row: Row, data_mb: float, limit_mb: float) -> Entry:
    run = optc.solve_row(space, row, once=True)
    return MEMORY, {"data MB": data_mb, "peak MB": run.peak_mb, "at most": limit_mb,
                    "target": verdict(run.peak_mb <= limit_mb and not run.complaints()), "notes": run.complaints()}


def pca_memory(space: Workspace) -> Iterator[Entry]:
    data_mb = 8 * sparse_stiefel.SAMPLES * sparse_stiefel.FEATURES / MEGABYTE
    yield memory_entry(space, sparse_stiefel.SPARSE_PCA, data_mb, 200.0)


def lasso_memory(row: Row, space: Workspace) -> Iterator[Entry]:
    data_mb = 8 * lasso.design_entries(row.data(space)) / MEGABYTE
    yield memory_entry(space, row, data_mb, 1.5 * data_mb + 100)


GROUP = Group("targets", {
    "auto-against-manpg-ada": auto_against_manpg,
    "prox-ssn-against-prox-grad": newton_against_gradient,
    "total-variation": against_clarabel,
    contact.LARGE.name: contact_against_cg,
    **{f"path-{name}{lasso.DEGREE}": partial(lasso_path, name) for name in ("mpg", "housing")},
    "load-csv": csv_against_pandas,
    f"memory-{sparse_stiefel.SPARSE_PCA.name}": pca_memory,
    **{f"memory-{row.name}": partial(lasso_memory, row) for row in (*lasso.ROWS, lasso.ABALONE)},
})
