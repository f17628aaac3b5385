"""Benchmarks optc beside other solvers. Prints Markdown, and writes results.json and peers.svg."""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

from . import chart
from .groups import derivatives, geometry, peers, programs, python, scaling, small, targets
from .report import Group, Record, machine, markdown
from .workspace import REPOSITORY, Workspace

GROUPS = [peers.EVERYDAY, peers.GROUP, geometry.GROUP,
          programs.GROUP, small.GROUP, derivatives.GROUP, targets.GROUP,
          scaling.GROUP, python.GROUP]
OPTC_ONLY = "For tuning only: optc was timed alone, and the peers' figures are cached from an earlier run."


def absolute(text: str) -> Path:
    return Path(text).resolve()


def arguments() -> argparse.Namespace:
    listing = "\n".join(f"{group.name}:\n  " + "\n  ".join(group.rows) for group in GROUPS)
    parser = argparse.ArgumentParser(
        "benches/run", description=__doc__, epilog=listing, formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("data", type=absolute, metavar="DATA_FOLDER", help="holds the LIBSVM sets, nci60.npy and volcano.csv")
    add("names", nargs="*", metavar="NAME", help="a group, a row, or a pattern of rows (default: all)")
    add("--optc", type=absolute, metavar="PATH", help="a release build of optc (default: build one)")
    add("--gradients", type=absolute, metavar="PATH", help="a build of the gradients bench (default: cargo bench)")
    add("--gallery", type=absolute, metavar="FOLDER", default=REPOSITORY / "models", help="default: models/")
    add("--cases", type=absolute, metavar="FOLDER", help="holds cutest/*.opt and nist/*.opt, for the group small")
    add("--cache", type=absolute, metavar="FOLDER", help="for data and tolerances (default: target/bench)",
        default=os.environ.get("OPTC_BENCH_CACHE", REPOSITORY / "target" / "bench"))
    add("--out", type=absolute, metavar="FOLDER", help="for the JSON file and the chart (default: the cache)")
    add("--optc-only", action="store_true", help="time optc alone, beside the peers' cached times")
    add("--time-limit", type=int, default=600, metavar="SECONDS", help="for one run of optc (default: 600)")
    options = parser.parse_intermixed_args()
    if not options.data.is_dir():
        parser.error(f"{options.data} is not a folder; the data folder comes before the names")
    if options.time_limit < 1:
        parser.error("the time limit must be at least 1 second")
    for name in options.names:
        if not any(chosen(group, [name]) for group in GROUPS):
            parser.error(f"no group or row is called {name}; --help lists them")
    return options


def chosen(group: Group, names: list[str]) -> list[str]:
    return [row for row in group.rows if not names or any(n == group.name or fnmatch(row, n) for n in names)]


def build_optc() -> Path:
    command = ["cargo", "build", "--release", "--bin", "optc", "--message-format", "json-render-diagnostics"]
    built = subprocess.run(command, cwd=REPOSITORY, stdout=subprocess.PIPE, text=True, check=False)
    if built.returncode:
        sys.exit("optc did not build")
    return next(Path(path) for line in built.stdout.splitlines() if (path := json.loads(line).get("executable")))


def main() -> int:
    options = arguments()
    space = Workspace(options.data, options.cache, options.optc or build_optc(), options.gradients,
                      options.gallery, options.cases, options.optc_only, options.time_limit)
    out = options.out or space.cache
    out.mkdir(parents=True, exist_ok=True)
    host = machine()
    results: dict[str, Any] = {"machine": host, "optc_only": space.optc_only, "groups": {}}
    print(f"{host['processor']}, {host['cores']} cores, load {host['load']:.1f} at the start.\n")
    if space.optc_only:
        print(f"**{OPTC_ONLY}**\n")
    compared: list[Record] = []
    for group in GROUPS:
        if not (names := chosen(group, options.names)):
            continue
        tables = group.run(space, names)
        summary = group.summary(tables)
        parts = [f"## {group.name}\n", *(markdown(*table) for table in tables.items())]
        print(*parts, *(f"{line}\n" for line in summary), sep="\n", flush=True)
        results["groups"][group.name] = {"tables": tables, "summary": summary}
        (out / "results.json").write_text(json.dumps(results, indent=1))
        if group in (peers.EVERYDAY, peers.GROUP) and peers.compared(tables):
            compared += peers.compared(tables)
            title = "Time to the same accuracy" + (" (cached peer times)" if space.optc_only else "")
            chart.draw(compared, title, out / "peers.svg")
    print(f"The results are in {out}", file=sys.stderr)
    return 0


if __name__ == "__main__":
    sys.exit(main())
