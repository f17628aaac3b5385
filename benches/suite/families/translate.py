"""Turns a small .opt model into CasADi expressions.

It takes one vector variable with an `init` and perhaps a box, columns of CSV files, entrywise
arithmetic, and one comparison a line. That much of the language differs from Python only in its
operators and in counting from 1, so Python's parser reads it.
"""

from __future__ import annotations

import ast
import math
import operator
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from ..workspace import Failure

OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.Pow: operator.pow, ast.USub: operator.neg,
}
BOUNDS = {ast.Eq: (0.0, 0.0), ast.LtE: (-math.inf, 0.0), ast.GtE: (0.0, math.inf)}  # of left minus right
FUNCTIONS = ("exp", "log", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
VARIABLE = re.compile(r"var (\w+)\[(\d+)\](?: in box\((.*)\))? init (.*)")
RESPELT = re.compile(r'(?P<string>"[^"]*")|\.?(?P<operator>[*/^])')
DEFINITION = re.compile(r"(?:param|let) (\w+) *= *(.*)")


def parse(text: str) -> ast.expr:
    python = RESPELT.sub(lambda found: found["string"] or found["operator"].replace("^", "**"), text)
    return ast.parse(python.strip(), mode="eval").body


class Model:
    """A minimisation over `x`. `residual` is set when the objective is one `sumsq`."""

    def __init__(self, path: Path) -> None:
        self.names: dict[str, Any] = {name: getattr(ca, name) for name in FUNCTIONS} | {
            "pi": math.pi, "inf": math.inf, "sumsq": ca.sumsqr,
            "load": lambda file, column: ca.DM(np.genfromtxt(path.parent / file, delimiter=",", names=True)[column]),
        }
        self.constraints: list[Any] = []
        self.bounds: list[tuple[float, float]] = []
        self.residual: Any = None
        text = re.sub(r"\n\s*\+", " +", re.sub(r"#.*", "", path.read_text()))
        for line in filter(None, map(str.strip, text.replace("subject to", "").splitlines())):
            try:
                self.statement(line)
            except (SyntaxError, KeyError, ValueError, OSError) as error:
                raise Failure(f"{path.name}: cannot translate `{line[:60]}`: {error}") from error

    def statement(self, line: str) -> None:
        if declared := VARIABLE.fullmatch(line):
            self.variable, size, box, start = declared.groups()
            self.x = self.names[self.variable] = ca.SX.sym(self.variable, int(size))
            limits = self.value(parse(f"[{box or '-inf, inf'}]"))
            self.lower, self.upper, self.start = (
                np.broadcast_to(np.array(given, float), int(size)) for given in (*limits, self.value(parse(start))))
        elif defined := DEFINITION.fullmatch(line):
            self.names[defined[1]] = self.value(parse(defined[2]))
        elif line.startswith("minimize "):
            goal = parse(line.removeprefix("minimize "))
            self.objective = ca.SX(self.value(goal))
            match goal:
                case ast.Call(ast.Name("sumsq"), [inner]):
                    self.residual = self.value(inner)
        else:
            match parse(line):
                case ast.Compare(left, [relation], [right]):
                    self.constraints.append(self.value(left) - self.value(right))
                    self.bounds.append(BOUNDS[type(relation)])
                case _:
                    raise ValueError("not a comparison")

    def value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(constant):
                return constant
            case ast.Name(name):
                return self.names[name]
            case ast.List(entries):
                return [self.value(entry) for entry in entries]
            case ast.Subscript(vector, ast.Constant(int(index))):
                return self.value(vector)[index - 1]
            case ast.UnaryOp(sign, operand):
                return OPERATORS[type(sign)](self.value(operand))
            case ast.BinOp(left, operation, right):
                return OPERATORS[type(operation)](self.value(left), self.value(right))
            case ast.Call(function, arguments, []):
                return self.value(function)(*map(self.value, arguments))
        raise ValueError(f"{type(node).__name__} is not supported")
