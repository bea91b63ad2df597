"""The arrays that an assisting model reads, from the sample and from the population."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysvydomain.arrays import Bools, Floats, Matrix
from pysvydomain.design.crossing import Crossing
from pysvydomain.domain.greg.model_frame import ModelFrame
from pysvydomain.domain.problem import Problem
from pysvydomain.formula import Classifier, Formula, ModelMatrix, encode
from pysvydomain.models.mixed.terms import RandomTerm
from pysvydomain.models.thin import thin_or_dense


@dataclass(frozen=True, eq=False)
class ModelRows:
    """Some units as a model sees them: common columns, and columns whose effects vary by group.

    A unit of a group that the sample lacks has group code -1. A wide `x` may be sparse.
    """

    x: Matrix
    offset: Floats | None
    terms: tuple[RandomTerm, ...]

    @classmethod
    def of(cls, fixed: ModelMatrix, common: bool, terms: Iterable[RandomTerm]) -> "ModelRows":
        """The `fixed` columns are `common` to all groups, or else they are among the terms."""
        x = thin_or_dense(fixed) if common else np.zeros((len(fixed.complete), 0))
        return cls(x, fixed.offset, tuple(terms))


@dataclass(frozen=True, eq=False)
class Varying:
    """Columns whose coefficients vary between the sample's `groups`."""

    matrix: ModelMatrix
    groups: Crossing
    correlated: bool = True

    @property
    def name(self) -> str:
        """The grouping as a formula writes it."""
        return ":".join(self.groups.keys)


@dataclass(frozen=True, eq=False)
class ModelTerms:
    """A model's terms on the `rows` of its fit.

    The `varying` ones are the random terms, or the fixed intercepts of the domains, or all
    columns where each group has its own model. `classifiers` find their groups in the population.
    """

    frame: ModelFrame
    rows: Bools
    varying: tuple[Varying, ...]
    classifiers: tuple[Classifier, ...]

    @classmethod
    def of(cls, frame: ModelFrame, rows: Bools) -> "ModelTerms":
        """Read the terms that the frame's matrix leaves out."""
        if frame.grouping:
            return cls(frame, rows, (Varying(frame.matrix, frame.groups(rows)),), ())
        problem, absorbed = frame.problem, frame.matrix.encoding.absorbed
        specs = [(term.effects, term.group, term.correlated) for term in frame.formula.random]
        data, varying, classifiers = problem.design.frame, [], []
        for effects, group, correlated in specs if absorbed is None else [("~1", absorbed, True)]:
            classifiers.append(Classifier.of(group, data, problem.context, "formula"))
            groups = Crossing.of(classifiers[-1].factors, rows, keep_missing=problem.keep_missing)
            matrix = encode(effects, data, problem.context, rows=rows)
            varying.append(Varying(matrix, groups, correlated))
        return cls(frame, rows, tuple(varying), tuple(classifiers))

    @property
    def names(self) -> list[str]:
        """R's names of the common columns."""
        return [] if self.frame.grouping else self.frame.matrix.encoding.names

    @cached_property
    def sample(self) -> ModelRows:
        """The sample's rows."""
        terms = (RandomTerm(p.matrix.values, p.groups.rows, p.correlated) for p in self.varying)
        return ModelRows.of(self.frame.matrix, bool(self.names), terms)


def with_random_terms(formula: Formula, problem: Problem) -> Bools:
    """The rows in which nothing that the random terms need is missing."""
    data = problem.design.frame
    rows = np.array(problem.design.active)
    for term in formula.random:
        rows &= encode(term.effects, data, problem.context, rows=problem.design.active).complete
        factors = Classifier.of(term.group, data, problem.context, "formula").factors
        for name, factor in factors.items():
            rows &= (factor.codes >= 0) | (name in problem.keep_missing)
    return rows
