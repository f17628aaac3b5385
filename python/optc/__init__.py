"""A modeling language and solver for smooth, nonsmooth and manifold optimization."""

from optc._error import Error
from optc._model import Derivatives, Iteration, Model, Validation, solve
from optc._native import __version__
from optc._params import Expression
from optc._result import Result

__all__ = ["Derivatives", "Error", "Expression", "Iteration", "Model", "Result", "Validation", "__version__", "solve"]
