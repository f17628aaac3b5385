"""Groups of measurements, and their tables in Markdown."""

from __future__ import annotations

import os
import platform
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from .workspace import BENCHES, Failure, Workspace

Record = dict[str, Any]  # one line of a table, by column
Entry = tuple[str, Record]  # the title of a table, and a line for it
Tables = dict[str, list[Record]]
LAST_COLUMN = "notes"


@dataclass(frozen=True)
class Group:
    """Named measurements, each of which yields lines for one or more tables."""

    name: str
    rows: Mapping[str, Callable[[Workspace], Iterable[Entry]]]
    summary: Callable[[Tables], list[str]] = field(default=lambda _: [])

    def run(self, space: Workspace, names: Sequence[str]) -> Tables:
        tables: Tables = {}
        for name in names:
            print(f"{self.name}: {name}", file=sys.stderr, flush=True)
            try:
                for title, record in self.rows[name](space):
                    tables.setdefault(title, []).append({"row": name, **record})
            except Failure as failure:
                tables.setdefault("Not measured", []).append({"row": name, LAST_COLUMN: [str(failure)]})
        return tables


def verdict(met: bool) -> str:
    return "met" if met else "missed"


def cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, list):
        return "; ".join(map(cell, value))
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value).replace("|", "\\|")


def markdown(title: str, records: Sequence[Record]) -> str:
    """A table of the columns that hold anything."""
    filled = dict.fromkeys(column for record in records for column in record
                           if any(cell(other.get(column)) for other in records))
    columns = sorted(filled, key=lambda column: column == LAST_COLUMN)
    lines = [columns, ["---"] * len(columns), *([cell(record.get(c)) for c in columns] for record in records)]
    return f"### {title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)


def installed(package: str) -> str | None:
    try:
        return version(package)
    except PackageNotFoundError:
        return None


def machine() -> Record:
    """The hardware and the versions behind the figures."""
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    packages = [line.partition("==")[0] for line in (BENCHES / "requirements.txt").read_text().split()]
    return {"processor": next(names, platform.machine()), "cores": os.cpu_count(), "load": os.getloadavg()[0],
            "versions": {"python": platform.python_version(), **{name: installed(name) for name in packages}}}
