"""The answer of one solve."""

import html
import json
import os
from typing import Any

import numpy as np

from optc import _native
from optc._params import to_array

_GROUPS = ("variables", "multipliers", "reports", "standard_errors")


class Result:
    """The best point that a solve found, and what is known about it.

    `result["x"]` is a variable or a report: a float for a scalar, and else an array with one, two or three axes.
    `fields` holds everything else that `optc solve --json` prints.
    """

    __module__ = "optc"

    def __init__(self, solution: _native.Solution) -> None:
        text, arrays = solution.record()
        self._solution: _native.Solution | None = solution
        self._summary = ""
        self.fields: dict[str, Any] = json.loads(text)
        self.status: str = self.fields["status"]
        self.objective = float(self.fields["objective"])
        self.solver: str = self.fields["solver"]
        self.iterations: int = self.fields["iterations"]
        self.not_shown: str | None = self.fields.get("not_shown")
        self.labels: dict[str, Any] = self.fields.get("labels", {})
        self.variables: dict[str, Any] = {}
        self.multipliers: dict[str, Any] = {}
        self.reports: dict[str, Any] = {}
        self.standard_errors: dict[str, Any] = {}
        for group, name, value in arrays:
            getattr(self, group)[name] = value

    def __getitem__(self, name: str) -> Any:
        named = self.reports | self.variables
        if name not in named:
            raise KeyError(f"{name} is no variable or report; there are {', '.join(named)}")
        return named[name]

    def __contains__(self, name: object) -> bool:
        return name in self.variables or name in self.reports

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes `NAME.json`, `NAME.npz` or a folder of CSV files, as `optc solve --out` does."""
        if self._solution is not None:
            self._solution.save(path)
        else:
            arrays = [(group, name, to_array(name, value)) for group, name, value in self._arrays()]
            _native.save_record(json.dumps(self.fields), arrays, path)

    def _arrays(self) -> list[tuple[str, str, Any]]:
        return [(group, name, value) for group in _GROUPS for name, value in getattr(self, group).items()]

    def _start(self, options: _native.Options) -> None:
        if self._solution is not None:
            options.warm_start(self._solution)
        else:
            for name, value in self.variables.items():
                options.suggest_start(name, to_array(name, value))

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_solution": None, "_summary": str(self)}

    def __str__(self) -> str:
        return self._summary if self._solution is None else self._solution.summary().rstrip()

    def __repr__(self) -> str:
        return f"<optc.Result {self.status}, objective {self.objective:.10g}>"

    def _repr_html_(self) -> str:
        rows = [("status", self.status), ("objective", f"{self.objective:.10g}")]
        rows += [("not shown", self.not_shown)] if self.not_shown else []
        rows += [("solver", f"{self.solver}, {self.iterations} iterations")]
        for group, name, value in self._arrays():
            heading = name if group in ("variables", "reports") else f"{name} ({group[:-1].replace('_', ' ')})"
            rows.append((heading, np.array2string(np.asarray(value), precision=6, threshold=12, edgeitems=2)))
        cells = (f"<tr><th>{html.escape(key)}</th><td><pre>{html.escape(text)}</pre></td></tr>" for key, text in rows)
        return f"<table>{''.join(cells)}</table>"
