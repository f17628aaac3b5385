"""optc beside the tool that was written for each problem."""

from __future__ import annotations

import statistics
import sys
from collections.abc import Iterator
from functools import partial

from .. import optc
from ..families import everyday
from ..families.registry import COMPARED
from ..report import Entry, Group, Record, Tables, verdict
from ..row import Peer, Row
from ..timing import json_lines
from ..workspace import Failure, Workspace, data_notes

COMPARISON, EVERY_PEER = "Time to the same accuracy", "Every peer"
EARLY_SECONDS, EARLY_RATIO = "stopped early (s)", "ratio, peer stopped early"
MEAN_TARGET, ROW_TARGET = 5, 1.5
PAIR_TARGETS = {("lasso-housing7-0.0001", "skglm"): 20, ("qcco-500", "Ipopt"): 5}
FAILED_SECONDS = 30.0  # what an everyday row counts as when optc fails on it
RUNS_PER_LADDER = 10  # a worker may walk a whole ladder, so it gets this many times the limit of one solve


def peer_figures(space: Workspace, row: Row, peer: Peer) -> Record:
    """What the worker measures, from the tolerance that the peer needed last time."""
    folder = row.data(space)

    def measure(last: Record | None) -> Record:
        remembered = [str(last["tolerance"])] if last and not last["shortfall"] else []
        command = [sys.executable, "-m", "suite.worker", row.name, peer.name, str(folder), *remembered]
        lines, peak = json_lines(command, RUNS_PER_LADDER * space.time_limit)
        return {**lines[-1], "peak_mb": peak}

    return dict(space.peer_figures(f"{folder.name}/{row.name} {peer.name}", measure))


def peer_record(space: Workspace, row: Row, peer: Peer) -> Record:
    try:
        figures = peer_figures(space, row, peer)
    except Failure as failure:
        return {"peer": peer.name, "notes": [str(failure)]}
    early = figures.get("early", {})
    return {
        "peer": peer.name, "seconds": figures["seconds"], "tolerance": figures["tolerance"],
        "threads": figures["threads"], "above the best": figures["excess"], "allowed": row.accuracy,
        "peak MB": figures["peak_mb"], EARLY_SECONDS: early.get("seconds"),
        "notes": [f"its answer {figures['shortfall']}"] if figures["shortfall"] else [],
    }


def contest(space: Workspace, row: Row) -> tuple[Record, list[Record]]:
    """The row's line in the comparison, and a line for each peer. Only accurate answers get a ratio."""
    notes = data_notes(row.data(space))
    peers = [peer_record(space, row, peer) for peer in row.peers]
    fastest = min((peer for peer in peers if not peer["notes"]), key=lambda peer: peer["seconds"], default={})
    record: Record = {"optc (s)": None, "fastest peer": fastest.get("peer"), "peer (s)": fastest.get("seconds")}
    try:
        run = optc.solve_row(space, row)
    except Failure as failure:
        return {**record, "notes": [*notes, f"optc: {failure}"]}, peers
    faults = optc.audit(space, row, run) + ([] if fastest else ["no peer has an accurate answer"])
    early = fastest.get(EARLY_SECONDS)
    return {
        **record, "optc (s)": run.seconds, "ratio": None if faults else fastest["seconds"] / run.seconds,
        EARLY_RATIO: early / run.seconds if early and not faults else None,
        "solver": run.result["solver"], "iterations": run.result["iterations"],
        "optc MB": run.peak_mb, "peer MB": fastest.get("peak MB"), "notes": notes + faults,
    }, peers


def measure(row: Row, space: Workspace) -> Iterator[Entry]:
    record, peers = contest(space, row)
    yield COMPARISON, record
    yield from ((EVERY_PEER, peer) for peer in peers)


def compared(tables: Tables) -> list[Record]:
    return [record for record in tables.get(COMPARISON, []) if record.get("ratio")]


def overall(ratios: list[float]) -> str:
    mean, least = statistics.geometric_mean(ratios), min(ratios)
    outcome = verdict(mean >= MEAN_TARGET and least >= ROW_TARGET) if len(ratios) == len(COMPARED) else "undecided"
    return (f"over {len(ratios)} of {len(COMPARED)} rows, the geometric mean is {mean:.3g} and the least ratio "
            f"{least:.3g} (targets {MEAN_TARGET} and {ROW_TARGET}: {outcome}).")


def summary(tables: Tables) -> list[str]:
    records = {record["row"]: record for record in compared(tables)}
    if not records:
        return []
    lines = ["The fastest peer's time over optc's: " + overall([record["ratio"] for record in records.values()])]
    if any(record[EARLY_RATIO] for record in records.values()):
        lines.append("Where local minima differ, the peer is also stopped as soon as it is within their spread, "
                     "short of any minimum. With those times instead: "
                     + overall([record[EARLY_RATIO] or record["ratio"] for record in records.values()]))
    for peer in tables[EVERY_PEER]:
        target = PAIR_TARGETS.get((peer["row"], peer["peer"]))
        if target and peer["row"] in records and not peer["notes"]:
            ratio = peer["seconds"] / records[peer["row"]]["optc (s)"]
            lines.append(f"On {peer['row']}, {peer['peer']} takes {ratio:.3g} times as long as optc "
                         f"(target {target}: {verdict(ratio >= target)}).")
    return lines


GROUP = Group("peers", {row.name: partial(measure, row) for row in COMPARED}, summary)


def everyday_summary(tables: Tables) -> list[str]:
    timed = [record for record in tables.get(COMPARISON, []) if record["peer (s)"]]
    ratios = [record.get("ratio") or record["peer (s)"] / FAILED_SECONDS for record in timed]
    if not ratios:
        return []
    return [
        f"The fastest peer's time over optc's, on {len(ratios)} of {len(everyday.ROWS)} rows: the geometric mean is "
        f"{statistics.geometric_mean(ratios):.3g}, and {sum(ratio < 1 for ratio in ratios)} rows are below 1."
    ]


EVERYDAY = Group("everyday", {row.name: partial(measure, row) for row in everyday.ROWS}, everyday_summary)
