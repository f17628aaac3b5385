"""Fifteen models that people solve every day, each beside the usual tools, on one thread."""

from . import classifiers, matrices, programs, regressions

ROWS = [row for family in (regressions, classifiers, matrices, programs) for row in family.ROWS]
