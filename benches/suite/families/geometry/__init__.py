"""The kinds of problem in Manopt's and Pymanopt's examples, on generated data."""

from . import definite, factors, graphs, poses, subspaces

FAMILIES = {name: family for module in (subspaces, graphs, factors, definite, poses)
            for name, family in module.FAMILIES.items()}
