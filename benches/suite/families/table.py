"""A CSV file of 100 MB."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..timing import median_seconds, timed

ROWS, COLUMNS = 500_000, 20  # a cell and its comma take 10 bytes on average


def write(folder: Path) -> None:
    cells = np.random.RandomState(1).normal(3, 50, (ROWS, COLUMNS))
    header = ",".join(f"c{column}" for column in range(COLUMNS))
    np.savetxt(folder / "table.csv", cells, "%.8g", ",", header=header, comments="")


def with_pandas(folder: Path) -> dict[str, float]:
    """The seconds that a read takes, and the sum of the cells."""
    from pandas import read_csv

    path = folder / "table.csv"
    return {"seconds": median_seconds(lambda: timed(lambda: read_csv(path))[1]),
            "total": float(read_csv(path).to_numpy().sum())}
