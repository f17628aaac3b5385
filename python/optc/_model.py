"""Models, and what can be asked of them."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from optc import _native
from optc._error import Error
from optc._params import assign, to_array
from optc._result import Result

Params = Mapping[str, Any]


class Iteration(NamedTuple):
    """What a callback gets after each iteration."""

    number: int
    objective: float
    stationarity: float
    feasibility: float
    seconds: float


class Validation(NamedTuple):
    """The score at one value of a param, over the folds."""

    value: float
    mean: float
    standard_error: float
    folds: list[float]
    statuses: list[str]


class Derivatives:
    """The objective as a function of one vector: the variables in order, each column after column."""

    def __init__(self, native: _native.Derivatives) -> None:
        self._native = native
        self.start: NDArray[np.float64] = native.start()

    def value(self, x: ArrayLike) -> float:
        return self._native.value(np.asarray(x, float))

    def gradient(self, x: ArrayLike) -> NDArray[np.float64]:
        return self._native.gradient(np.asarray(x, float))

    def hessian_vector(self, x: ArrayLike, direction: ArrayLike) -> NDArray[np.float64]:
        return self._native.hessian_vector(np.asarray(x, float), np.asarray(direction, float))


class Model:
    """A parsed model. Params hold for one call only, and several threads may call at once.

    Options are the flags' names, with `_` for `-`. `init` is a result, a dictionary of variables or a saved result.
    """

    __module__ = "optc"

    def __init__(self, text: str) -> None:
        if text.endswith(".opt") and len(text.split()) == 1:
            raise Error(f"this is the name of a file, not a model; use Model.from_file({text!r})")
        self._open(text, is_file=False)

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Self:
        """The paths of its `load` calls are relative to the file."""
        model = cls.__new__(cls)
        model._open(os.path.abspath(path), is_file=True)
        return model

    def _open(self, source: str, *, is_file: bool) -> None:
        self._source, self._is_file = source, is_file
        self._parsed = _native.Model.from_file(source) if is_file else _native.Model.from_text(source)
        self._idle: list[_native.Model] = []
        #: The latest result, also of a solve that Ctrl-C stopped.
        self.result: Result | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return (Model.from_file if self._is_file else Model), (self._source,)

    @contextmanager
    def _given(self, params: Params | None) -> Iterator[_native.Model]:
        """A copy for one caller. It is used again, so that files are read once."""
        try:
            model = self._idle.pop()
        except IndexError:
            model = self._parsed.copy()
        given = dict(params or {})
        try:
            for name, value in given.items():
                assign(model, name, value)
            yield model
        finally:
            for name in given:
                model.reset(name)
            self._idle.append(model)

    def _solve(
        self, model: _native.Model, options: _native.Options, callback: Callable[[Iteration], object] | None
    ) -> Result:
        solution, raised = model.solve(options, None if callback is None else lambda *it: callback(Iteration(*it)))
        result = self.result = Result(solution)
        if raised is not None and not isinstance(raised, StopIteration):
            vars(raised)["result"] = result
            raise raised
        return result

    def solve(
        self, params: Params | None = None, *, callback: Callable[[Iteration], object] | None = None, **options: Any
    ) -> Result:
        """Solves the model. A solve that stops short gives a result too: see its `status`.

        A callback stops the solve by raising `StopIteration`. Any other exception, and Ctrl-C, is raised
        once the solver has stopped, with the best point as its `result`.
        """
        with self._given(params) as model:
            return self._solve(model, _options(options), callback)

    def sweep(
        self,
        name: str,
        values: Iterable[Any],
        params: Params | None = None,
        *,
        cold: bool = False,
        callback: Callable[[Iteration], object] | None = None,
        **options: Any,
    ) -> list[Result]:
        """Solves at each value of a param, from the result before unless `cold`.

        An exception carries the results so far as its `results`.
        """
        results: list[Result] = []
        settings = _options(options)
        with self._given({**(params or {}), name: 0}) as model:
            try:
                for value in values:
                    assign(model, name, value)
                    results.append(self._solve(model, settings, callback))
                    if not cold:
                        results[-1]._start(settings)
            except BaseException as raised:
                vars(raised)["results"] = results
                raise
        return results

    def cross_validate(
        self,
        name: str,
        values: Iterable[float],
        params: Params | None = None,
        *,
        split: Sequence[str],
        score: str,
        folds: int = 5,
        shuffle: bool = False,
        cold: bool = False,
        **options: Any,
    ) -> list[Validation]:
        """Scores each value of a param by the report `score`, on rows of the params in `split` that were left out."""
        points = [float(value) for value in values]
        plan = (max(folds, 0), split.split(",") if isinstance(split, str) else list(split), score, shuffle, cold)
        with self._given(params) as model:
            path = model.cross_validate(name, points, plan, _options(options))
        return [Validation(value, *scores) for value, scores in zip(points, path, strict=True)]

    def explain(self, params: Params | None = None, **options: Any) -> str:
        """The structure that was found, the solver chosen and why."""
        with self._given(params) as model:
            return _Text(model.explain(_options(options)))

    def evaluate(self, expression: str, params: Params | None = None, **options: Any) -> Any:
        """The value of an expression in the model's names, with the variables at `init`."""
        with self._given(params) as model:
            return model.evaluate(expression, _options(options))

    def derivatives(self, params: Params | None = None) -> Derivatives:
        """The objective with its exact derivatives, as `scipy.optimize.minimize` takes them."""
        with self._given(params) as model:
            return Derivatives(model.derivatives())


class _Text(str):
    """Shows its lines at a prompt, without quotes."""

    def __repr__(self) -> str:
        return str(self)


def solve(text: str, params: Params | None = None, **options: Any) -> Result:
    """Parses a model and solves it."""
    return Model(text).solve(params, **options)


def _options(given: Mapping[str, Any]) -> _native.Options:
    options = _native.Options()
    for name, value in given.items():
        if value is None:
            continue
        if name != "init":
            if np.ndim(value) > 0:
                raise Error(f"`{name}` is no option; params go in a dictionary, as in solve({{{name!r}: ...}})")
            options.set(name, str(value))
        elif isinstance(value, Result):
            value._start(options)
        elif isinstance(value, Mapping):
            for variable, entries in value.items():
                options.start_at(variable, to_array(variable, entries))
        else:
            options.start_from(value)
    return options
