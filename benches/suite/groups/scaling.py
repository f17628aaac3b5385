"""How time and memory grow with the size of a problem."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from .. import optc
from ..families import contact
from ..report import Entry, Group, Record, Tables
from ..workspace import Workspace, stage

MESHES = [(23, 12, 12), (46, 23, 23), (64, 32, 32), (91, 46, 46)]
IMAGE_SIDES = [256, 512, 1024]
CONTACT, DEBLURRING = "Contact with friction", "Wavelet deblurring"
GROWING = ("ms per iteration", "ms per product", "peak MB")


def record(unknowns: int, run: optc.Solve) -> Record:
    """Both rates divide the whole time of the solve."""
    iterations, products = run.result["iterations"], run.result["evaluations"]["hessian_vector"]
    milliseconds = 1000 * run.clocks["solve"]
    return {
        "unknowns": unknowns, "solver": run.result["solver"], "seconds": run.seconds,
        "iterations": iterations, "Hessian products": products,
        "ms per iteration": milliseconds / iterations if iterations else None,
        "ms per product": milliseconds / products if products else None,
        "peak MB": run.peak_mb, "notes": run.complaints(),
    }


def contact_mesh(cells: contact.Cells, space: Workspace) -> Iterator[Entry]:
    yield CONTACT, record(contact.unknowns(cells), optc.solve(space, stage("contact", contact.data(cells)(space))))


def deblurring(side: int, space: Workspace) -> Iterator[Entry]:
    yield DEBLURRING, record(side**2, optc.solve(space, stage("deblur"), {"n": side}))


def summary(tables: Tables) -> list[str]:
    lines = []
    for title in (CONTACT, DEBLURRING):
        if len(records := tables.get(title, [])) > 1:
            first, last = records[0], records[-1]
            growth = [f"{column} {last[column] / first[column]:.3g} times"
                      for column in GROWING if first[column] and last[column]]
            lines.append(f"{title}: the unknowns grow {last['unknowns'] / first['unknowns']:.3g} times, "
                         f"{', '.join(growth)}.")
    return lines


GROUP = Group("scaling", {
    **{f"scaling-contact-{contact.unknowns(cells)}": partial(contact_mesh, cells) for cells in MESHES},
    **{f"scaling-deblur-{side}": partial(deblurring, side) for side in IMAGE_SIDES},
}, summary)
