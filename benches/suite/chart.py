"""The comparison with the peers as an SVG chart."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from .report import Record, cell

OPTC_COLOUR, PEER_COLOUR = "#1f6fb2", "#c9772b"


def draw(records: Sequence[Record], title: str, path: Path) -> None:
    """For each row, optc's time and the fastest peer's on a logarithmic axis."""
    import matplotlib
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8.5, 1.5 + 0.36 * len(records)), layout="constrained")
    axes = figure.add_subplot(xscale="log", xlabel="seconds (less is better)", title=title)
    places = range(len(records))
    ours, theirs = ([record[column] for record in records] for column in ("optc (s)", "peer (s)"))
    axes.hlines(places, ours, theirs, color="0.7", zorder=1)
    axes.scatter(ours, places, color=OPTC_COLOUR, label="optc", zorder=2)
    axes.scatter(theirs, places, color=PEER_COLOUR, marker="s", label="fastest peer", zorder=2)
    axes.set_yticks(places, [record["row"] for record in records])
    axes.set_ylim(len(records) - 0.5, -0.5)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    axes.grid(axis="x", color="0.9")
    axes.set_axisbelow(True)
    axes.secondary_yaxis("right").set_yticks(
        places, [f"{cell(record['ratio'])}× {record['fastest peer']}" for record in records])
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "optc"}):
        figure.savefig(path, metadata={"Date": None})
