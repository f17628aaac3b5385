"""Times one peer on one row in a process of its own: `python -m suite.worker ROW PEER FOLDER [TOLERANCE]`."""

from __future__ import annotations

import json
import statistics
import sys
import warnings
from dataclasses import asdict, dataclass
from pathlib import Path

from threadpoolctl import OpenBLASController, register, threadpool_limits

from .families.registry import ROWS
from .row import Array, Peer, Problem, Row
from .timing import LONG_RUN, repeats

TIGHTEST = 1e-16


class CasadiBlas(OpenBLASController):
    """Ipopt's copy of OpenBLAS, whose file name threadpoolctl does not know."""

    filename_prefixes = ("libcasadi-tp-openblas",)


@dataclass(frozen=True)
class Trial:
    """A peer's time and accuracy under one setting."""

    tolerance: float
    threads: int
    seconds: float
    excess: float
    shortfall: str | None


@dataclass(frozen=True)
class Contest:
    """One peer on one problem."""

    row: Row
    peer: Peer
    problem: Problem
    minimum: Array | None = None

    def trial(self, tolerance: float, threads: int = 1) -> Trial:
        with threadpool_limits(threads):
            x, seconds = self.peer.solve(self.problem, tolerance)
        shortfall = self.row.shortfall(self.problem, x, self.minimum)
        trial = Trial(tolerance, threads, seconds, self.problem.excess(x), shortfall)
        print(trial, file=sys.stderr, flush=True)
        return trial

    def loosest_sufficient(self, remembered: float | None) -> Trial:
        """Walks down by decades until the answer is accurate enough, then tries half a decade back."""
        first = trial = self.trial(remembered or self.peer.loosest)
        while trial.shortfall and trial.tolerance > TIGHTEST:
            trial = self.trial(float(f"{trial.tolerance / 10:.0e}"))
        if trial is first or trial.shortfall:
            return trial
        between = self.trial(float(f"{3 * trial.tolerance:.0e}"))
        return trial if between.shortfall else between

    def median(self, warm_up: Trial) -> Trial:
        """The median run at the warm-up's tolerance, on the better number of threads. The slow peers are serial."""
        if warm_up.seconds > LONG_RUN or warm_up.shortfall:
            return warm_up
        medians = []
        for threads in self.row.threads:
            trials = [self.trial(warm_up.tolerance, threads) for _ in range(repeats(warm_up.seconds))]
            middle = statistics.median_low(trial.seconds for trial in trials)
            medians.append(next(trial for trial in trials if trial.seconds == middle))
        return min(medians, key=lambda trial: (trial.shortfall is not None, trial.seconds))


def main(row_name: str, peer_name: str, folder: str, remembered: str | None = None) -> None:
    warnings.simplefilter("ignore")  # the peers warn when they stop early, which is what a ladder asks of them
    register(CasadiBlas)
    row = ROWS[row_name]
    peer = next(peer for peer in row.peers if peer.name == peer_name)
    problem = row.problem(Path(folder))
    contest = Contest(row, peer, problem, peer.solve(problem, peer.converged)[0] if peer.converged else None)
    result = asdict(contest.median(contest.loosest_sufficient(float(remembered) if remembered else None)))
    if peer.converged:
        early = Contest(row, peer, problem)
        result["early"] = asdict(early.median(early.loosest_sufficient(None)))
    print(json.dumps(result))


if __name__ == "__main__":
    main(*sys.argv[1:])
