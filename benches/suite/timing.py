"""Clocks, repeats and child processes."""

from __future__ import annotations

import json
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from .workspace import BENCHES, Failure

T = TypeVar("T")

LONG_RUN = 5.0  # seconds; noise is small beside a run this long, so it is timed once
SHORT_RUN = 0.5  # seconds; shorter runs get more repeats
MEGABYTE = 1e6


def timed(work: Callable[[], T]) -> tuple[T, float]:
    """The result of `work`, and the seconds that it took."""
    began = time.perf_counter()
    result = work()
    return result, time.perf_counter() - began


def repeats(seconds: float) -> int:
    """How often to time a run of about this length."""
    return 1 if seconds > LONG_RUN else 3 if seconds > SHORT_RUN else 5


def median_seconds(run: Callable[[], float]) -> float:
    """The median of the times that `run` returns. A first, short run only warms up."""
    first = run()
    return first if first > LONG_RUN else statistics.median(run() for _ in range(repeats(first)))


def json_lines(command: Sequence[str | Path], limit: float, cwd: Path = BENCHES) -> tuple[list[Any], float]:
    """Runs a command that prints JSON objects, one a line. Returns them and its peak memory in MB."""
    if shutil.which(command[0]) is None:
        raise Failure(f"{command[0]} cannot be run")
    launcher = [sys.executable, "-I", "-S", str(BENCHES / "suite" / "launch.py"), str(int(limit))]
    done, seconds = timed(lambda: subprocess.run(
        [*launcher, *map(str, command)], capture_output=True, text=True, cwd=cwd, check=False))
    if seconds >= int(limit):
        raise Failure(f"stopped after {limit:.0f} s")
    complaint, _, peak = done.stderr.rstrip().rpartition("\n")
    lines = [line for line in done.stdout.splitlines() if line.startswith("{")]
    # optc exits with 1 when it stops short, and still prints its best point.
    if done.returncode not in (0, 1) or not lines:
        print(complaint, file=sys.stderr)
        raise Failure(f"exit code {done.returncode}; its message is on standard error")
    return [json.loads(line) for line in lines], int(peak) / MEGABYTE
