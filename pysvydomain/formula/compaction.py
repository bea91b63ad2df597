"""Write coded terms into a compact matrix, where the levels of factors make the classes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pysvydomain.arrays import Bools, Ints
from pysvydomain.compact import CompactMatrix
from pysvydomain.formula.assembly import CodedTerm, assemble
from pysvydomain.formula.values import Factor, Variable
from pysvydomain.groups import Groups

# A class should have this many rows in each group that it is summed in.
_ROWS_A_CLASS = 4
# A table of this many columns takes no further factors, which would multiply its rows.
_WIDE_TABLE = 32


def assemble_compact(
    terms: Sequence[CodedTerm], values: Mapping[int, Variable], complete: Bools, groups: int
) -> CompactMatrix:
    """Build the matrix of the terms, for sums in so many groups."""
    factors = {i: value for i, value in values.items() if isinstance(value, Factor)}
    chosen = _classifying(terms, factors, len(complete) // (_ROWS_A_CLASS * max(groups, 1)))
    tabled = [all(part.variable in chosen for part in term.parts) for term in terms]
    classes, of_class = _classes({i: factors[i] for i in sorted(chosen)}, complete)
    in_table = [term for term, flag in zip(terms, tabled, strict=True) if flag]
    others = [term for term, flag in zip(terms, tabled, strict=True) if not flag]
    return CompactMatrix(
        assemble(others, values, complete, as_sparse=False),
        assemble(in_table, of_class, np.ones(classes.count, dtype=bool), as_sparse=False),
        classes,
        np.repeat(np.array(tabled, dtype=bool), [term.width for term in terms]),
    )


def _classifying(terms: Sequence[CodedTerm], factors: Mapping[int, Factor], most: int) -> set[int]:
    """The factors of the widest term that has only factors, and more while the classes are few."""
    chosen: set[int] = set()
    width = 0
    for term in sorted(terms, key=lambda term: -term.width):
        more = chosen | {part.variable for part in term.parts}
        if not more <= factors.keys():
            continue
        few = math.prod(len(factors[i].levels) for i in more) <= most
        if not chosen or more == chosen or (few and width < _WIDE_TABLE):
            chosen, width = more, width + term.width
    return chosen


def _classes(factors: Mapping[int, Factor], complete: Bools) -> tuple[Groups, dict[int, Factor]]:
    """The complete rows by their levels, and the factors with a row for each class."""
    classes = Groups.single(len(complete)).where(complete)
    codes: dict[int, Ints] = {}
    for i, factor in factors.items():
        levels = Groups(factor.codes, len(factor.levels))
        if codes:
            classes, earlier, own = classes.cross(levels)
            codes = {j: before[earlier] for j, before in codes.items()} | {i: own}
        else:
            classes, codes = levels.where(complete), {i: np.arange(levels.count)}
    return classes, {i: replace(factors[i], codes=own) for i, own in codes.items()}
