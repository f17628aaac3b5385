"""Turns Python's values into params. SciPy and pandas are known by their methods, and never imported."""

import os
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optc import _native
from optc._error import Error

_RUN = 1 << 15


class Expression(str):
    """A param written in the language, such as `Expression("0.1 * norminf(A' * b)")`. A plain `str` is a text."""


def assign(model: _native.Model, name: str, value: object) -> None:
    if isinstance(value, Expression):
        model.set(name, value)
    elif isinstance(value, str | os.PathLike):
        model.set_text(name, os.fsdecode(value))
    else:
        columns = getattr(value, "columns", None)
        model.set_array(name, to_array(name, value), None if columns is None else [str(it) for it in columns])


def to_array(name: str, value: Any) -> _native.Array:
    if hasattr(value, "tocsc"):
        return _sparse(value)
    array = _numbers(name, value)
    if array.ndim > 3:
        raise Error(f"the value given for `{name}` has {array.ndim} axes, and a stack of matrices has 3")
    real = _native.Array.dense(array.real)
    return real.with_imaginary(_native.Array.dense(array.imag)) if array.dtype.kind == "c" else real


def _sparse(value: Any) -> _native.Array:
    matrix = value.reshape(-1, 1) if value.ndim == 1 else value
    matrix = matrix if matrix.format in ("csr", "csc", "coo") else matrix.tocoo()
    rows, cols = matrix.shape
    real = _native.Array.sparse(rows, cols, lambda: _entries(matrix, matrix.data.real))
    if matrix.dtype.kind != "c":
        return real
    return real.with_imaginary(_native.Array.sparse(rows, cols, lambda: _entries(matrix, matrix.data.imag)))


def _entries(matrix: Any, values: NDArray[Any]) -> Iterator[tuple[NDArray[Any], NDArray[Any], NDArray[Any]]]:
    """Rows, columns and values in short runs, so that the library's own copy is the only whole one."""
    for first in range(0, matrix.nnz, _RUN):
        run = slice(first, min(first + _RUN, matrix.nnz))
        if matrix.format == "coo":
            i, j = matrix.row[run], matrix.col[run]
        else:
            low, high = np.searchsorted(matrix.indptr, [run.start, run.stop - 1], side="right")
            counts = np.diff(matrix.indptr[low - 1 : high + 1].clip(run.start, run.stop))
            lines, others = np.repeat(np.arange(low - 1, high), counts), matrix.indices[run]
            i, j = (lines, others) if matrix.format == "csr" else (others, lines)
        yield i.astype(np.uintp), j.astype(np.uintp), values[run].astype(float)


def _numbers(name: str, value: Any) -> NDArray[Any]:
    """The value as a numeric array, with NaN for what is missing, so that the model names its place."""
    if isinstance(value, np.ma.MaskedArray):
        value = np.where(np.ma.getmaskarray(value), np.nan, value.data)
    try:
        array = np.asarray(value)
    except ValueError as cause:
        raise Error(f"the value given for `{name}` has rows of unequal length") from cause
    if array.dtype.kind in "biufc":
        return array
    if array.dtype.kind != "O":
        raise Error(f"the value given for `{name}` holds {array.dtype}, not numbers")
    if hasattr(value, "isna"):
        array = np.where(np.asarray(value.isna()), np.nan, array)
    numbers = np.empty(array.shape, complex)
    for index, entry in np.ndenumerate(array):
        try:
            # A text that looks like a number is likely a code or a mistake.
            if isinstance(entry, str | bytes):
                raise TypeError
            numbers[index] = complex(entry)
        except (TypeError, ValueError, OverflowError) as cause:
            place = [f"{axis} {k + 1}" for axis, k in zip(("row", "column", "page"), index, strict=False)]
            if hasattr(value, "columns"):
                place[1] += f" ({value.columns[index[1]]})"
            where = f"{', '.join(place)}: " if place else ""
            raise Error(f"the value given for `{name}`: {where}{entry!r} is not a number") from cause
    return numbers if numbers.imag.any() else numbers.real
