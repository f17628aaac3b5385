"""Writes the binary samples in this folder with the programs that users save theirs with.

Needs numpy, scipy and openpyxl. src/data/tests.rs holds the same matrices.
"""

import datetime
import gzip
from pathlib import Path

import numpy as np
import openpyxl
import scipy.io
import scipy.sparse

HERE = Path(__file__).parent
REAL = np.array([[2.5, 0, -1, 0], [0, 0, 7, 1024.5]])
COMPLEX = REAL + 1j * REAL[::-1]
TYPES = ["?", "i1", "u1", "<i2", ">u2", ">i4", "<u4", "<i8", ">u8", "<f2", ">f4", ">f8", "<c8", ">c16"]


def write_numpy() -> None:
    np.save(HERE / "real.npy", REAL)
    np.save(HERE / "complex.npy", np.asfortranarray(COMPLEX).astype(">c8"))
    np.savez_compressed(HERE / "types.npz", *[np.array([[1, 0, 1], [0, 0, 1]], code) for code in TYPES])
    gap = REAL.copy()
    gap[1, 2] = np.nan
    np.savez(
        HERE / "bundle.npz", A=REAL, b=REAL[1], t=2.5, gap=gap, cube=np.ones((2, 2, 2)), words=["a"],
        flat=REAL[None], empty=np.ones((0, 3)), objects=np.array([None]), records=np.zeros(1, "f8,f8"),
    )
    for form in ["csr", "csc", "coo", "dia"]:
        scipy.sparse.save_npz(HERE / f"{form}.npz", scipy.sparse.coo_array(REAL).asformat(form))
    scipy.sparse.save_npz(HERE / "bsr.npz", scipy.sparse.bsr_array(COMPLEX, blocksize=(2, 2)))


def write_matlab() -> None:
    variables = {
        "A": REAL, "Z": COMPLEX, "S": scipy.sparse.csc_array(REAL), "W": scipy.sparse.csc_array(COMPLEX),
        "mask": REAL != 0, "links": scipy.sparse.csc_array(REAL != 0), "small": np.int16(-3),
        "title": "trial", "settings": {"a": 1},
    }
    scipy.io.savemat(HERE / "plain.mat", variables)
    scipy.io.savemat(HERE / "compressed.mat", variables, do_compression=True)
    problem = {"name": "trial", "A": REAL, "aux": {"k": 3, "S": scipy.sparse.csc_array(REAL), "last": 1}}
    scipy.io.savemat(HERE / "struct.mat", {"Problem": problem})


def write_workbook() -> None:
    book = openpyxl.Workbook()
    book.active.title = "Notes"
    book.active["A1"] = "Nothing but remarks"
    sheet = book.create_sheet("Runs")
    sheet["B1"] = "Results of 2 runs"
    rows = [["a", "b", "c", "d", "day"], *[[*row, datetime.date(2020, 1, 1)] for row in REAL]]
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            sheet.cell(3 + i, 2 + j, value)
    other = book.create_sheet("Gaps")
    for row in [["a", "z"], [1.125, 2], [3, None]]:
        other.append(row)
    book.save(HERE / "book.xlsx")

    formulas = openpyxl.Workbook()
    for row in (["a", "b"], [1, 2], ["=A2*2", "=B2*2"], [5, 6]):
        formulas.active.append(row)
    formulas.save(HERE / "formulas.xlsx")


write_numpy()
write_matlab()
write_workbook()
(HERE / "real.csv.gz").write_bytes(gzip.compress(b"a,b,c,d\n2.5,0,-1,0\n0,0,7,1024.5\n", mtime=0))
