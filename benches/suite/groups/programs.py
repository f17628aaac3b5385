"""Public sets of constrained programs, on one thread, beside Clarabel, PIQP and Ipopt."""

from __future__ import annotations

import json
import math
import statistics
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path

import scipy.io
from threadpoolctl import threadpool_limits

from .. import optc
from ..families import cops, standard
from ..families.standard import Verdict
from ..report import Entry, Group
from ..timing import SHORT_RUN
from ..workspace import Failure, Workspace, stage

LIMITS = {"qp": 10.0, "lp": 10.0, "sdp": 20.0, "cops": 20.0}  # seconds
SHIFT = 0.01  # seconds, added to each time in the geometric mean
AGREEMENT = 1e-5  # of two objectives, relative
COPS = [
    ("chain", cops.chain, 200),
    ("chain", cops.chain, 2000),
    ("rocket", cops.rocket, 200),
    ("rocket", cops.rocket, 2000),
    ("electrons", cops.electrons, 67),
]
Case = dict[str, Verdict]  # by tool


def repeated(run: Callable[[], Verdict]) -> Verdict:
    with threadpool_limits(1):
        value, first = run()
        return value, first if first > SHORT_RUN else statistics.median([first, run()[1], run()[1]])


def run_optc(space: Workspace, model: Path, setting: str, limit: float) -> optc.Solve:
    return optc.solve(space, model, flags=("--set", setting, "--threads", "1", "--time-limit", str(limit)), once=True)


def with_optc(space: Workspace, model: Path, setting: str, limit: float) -> Verdict:
    run = run_optc(space, model, setting, limit)
    value = float(run.result["objective"])
    return {"optimal": value, "local_minimum": value, "infeasible": math.inf}.get(
        run.result["status"], math.nan
    ), run.seconds


def compare(cases: Mapping[str, Case]) -> Iterator[Entry]:
    for peer in (tool for tool in next(iter(cases.values())) if tool != "optc"):
        both = [
            case
            for case in cases.values()
            if math.isclose(case["optc"][0], case[peer][0], rel_tol=AGREEMENT, abs_tol=AGREEMENT)
        ]
        if not both:
            raise Failure(f"optc and {peer} agree on no problem")
        ours, theirs = (
            statistics.geometric_mean(case[tool][1] + SHIFT for case in both) - SHIFT for tool in ("optc", peer)
        )
        solved = {tool: sum(not math.isnan(case[tool][0]) for case in cases.values()) for tool in ("optc", peer)}
        yield (
            "Shifted geometric mean over the problems on which both agree",
            {
                "peer": peer,
                "problems": len(cases),
                "optc solves": solved["optc"],
                "peer solves": solved[peer],
                "both": len(both),
                "optc (ms)": 1000 * ours,
                "peer (ms)": 1000 * theirs,
                "ratio": theirs / ours,
            },
        )
    for name, case in cases.items():
        yield (
            "Each problem (ms)",
            {
                "problem": name,
                **{
                    tool: "not solved" if math.isnan(value) else 1000 * seconds
                    for tool, (value, seconds) in case.items()
                },
            },
        )


def stored(kind: str, space: Workspace) -> Iterator[Entry]:
    peers = {"Clarabel": standard.with_clarabel, **({} if kind == "sdp" else {"PIQP": standard.with_piqp})}
    cases: dict[str, Case] = {}
    for path in sorted((space.data / "standard").glob("*.mat")):
        if standard.kind(data := scipy.io.loadmat(path)) != kind:
            continue
        runs = {name: partial(peer, data, LIMITS[kind]) for name, peer in peers.items()}
        case = space.peer_figures(
            f"{kind}/{path.stem}", lambda _, runs=runs: {name: repeated(run) for name, run in runs.items()}
        )
        ours = partial(
            with_optc,
            space,
            stage(f"standard-{kind}"),
            f"file={json.dumps(str(path), ensure_ascii=False)}",
            LIMITS[kind],
        )
        cases[path.stem] = {"optc": repeated(ours), **case}
    if not cases:
        raise Failure("the data folder has no such programs in standard/")
    return compare(cases)


def nonlinear(space: Workspace) -> Iterator[Entry]:
    cases: dict[str, Case] = {}
    for name, pose, count in COPS:
        peer = space.peer_figures(
            f"cops/{name}-{count}", lambda _, pose=pose, count=count: repeated(cops.ipopt(pose(count), LIMITS["cops"]))
        )
        ours = repeated(
            partial(
                with_optc,
                space,
                space.gallery / "rocket.opt" if name == "rocket" else stage(name),
                f"N={count}",
                LIMITS["cops"],
            )
        )
        cases[f"{name}-{count}"] = {"optc": ours, "Ipopt": peer}
    return compare(cases)


def growth(space: Workspace) -> Iterator[Entry]:
    for count in (2000, 6000, 20000):
        run = run_optc(space, space.gallery / "rocket.opt", f"N={count}", space.time_limit / 2)
        yield (
            "The rocket by its number of steps",
            {
                "N": count,
                "status": run.result["status"],
                "iterations": run.result["iterations"],
                "seconds": run.seconds,
                "peak (MB)": run.peak_mb,
            },
        )


GROUP = Group(
    "programs",
    {**{kind: partial(stored, kind) for kind in ("qp", "lp", "sdp")}, "cops": nonlinear, "rocket-growth": growth},
)
