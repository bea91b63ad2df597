"""The rows that a unit-level model is fitted to, and the population that it predicts."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pysvydomain.arrays import Bools, Floats, Ints, Matrix
from pysvydomain.design.columns import first_rows
from pysvydomain.design.crossing import Crossing
from pysvydomain.design.outcomes import Outcome
from pysvydomain.domain.assisting.responses import read_response
from pysvydomain.domain.assisting.rows import with_random_terms
from pysvydomain.domain.greg.model_frame import ModelFrame
from pysvydomain.domain.known.cells import Cells
from pysvydomain.domain.problem import Problem
from pysvydomain.errors import SurveyError, listing
from pysvydomain.formula import Classifier, Encoding, encode
from pysvydomain.groups import Groups
from pysvydomain.models.mixed.terms import RandomTerm
from pysvydomain.models.thin import sort_keys, thin_or_dense
from pysvydomain.smallarea.eblup.options import Options


@dataclass(frozen=True, eq=False)
class Effect:
    """A random term. The rows of `groups` are the population's cells, and `term` has the sample's.

    An intercept alone needs no `encoding`.
    """

    name: str
    groups: Crossing
    term: RandomTerm
    encoding: Encoding | None = None

    @property
    def columns(self) -> list[str]:
        """R's names of its columns."""
        return ["(Intercept)"] if self.encoding is None else self.encoding.names


@dataclass(frozen=True, eq=False)
class UnitSample:
    """The `rows` that have a weight, a domain and all variables. Its arrays hold only those.

    `cells` split the population by domain and by the groups of the formula's random terms.
    """

    frame: ModelFrame
    rows: Bools
    cells: Cells
    classifiers: list[Classifier]

    @classmethod
    def read(cls, problem: Problem, options: Options, na_rm: bool) -> "UnitSample":
        """Evaluate the formula."""
        formula, data = options.formula, problem.design.frame
        outcomes = read_response(formula, problem, options.family)
        if len(outcomes) > 1:
            raise SurveyError(
                f"svydomain_eblup models one outcome, but got {listing(y.name for y in outcomes)}. "
                "Estimate them one at a time, and pick a factor's level with I(x == 'level')."
            )
        among = problem.domains.rows.inside
        among = among & with_random_terms(formula, problem) if formula.random else among
        frame = ModelFrame.read(
            formula, problem, na_rm=na_rm, outcomes=outcomes, absorb=False, among=among
        )
        ((_, rows),) = frame.runs()
        if options.weighted and (bad := rows & (problem.design.row_weights < 0)).any():
            raise SurveyError(
                f"weighted= can't use the negative weights in {first_rows(bad, data)}. "
                "Calibrate with bounds or by raking, or leave weighted= out."
            )
        groupings = [
            Classifier.of(t.group, data, problem.context, "formula") for t in formula.random
        ]
        return cls(frame, rows, problem.cells(*groupings), groupings)

    def take(self, values: Any) -> Any:
        """These rows of an array that has all of the design's."""
        return values if self.rows.all() else values[self.rows]

    @property
    def problem(self) -> Problem:
        """The design, the domains and the population."""
        return self.frame.problem

    @property
    def outcome(self) -> Outcome:
        """The left side."""
        return self.frame.outcomes[0]

    @cached_property
    def y(self) -> Floats:
        """Its values."""
        return self.take(self.outcome.values())

    @cached_property
    def x(self) -> Matrix:
        """The columns of the fixed terms, sparse if they are wide and mostly zero."""
        return self.take(thin_or_dense(self.frame.matrix))

    @cached_property
    def offset(self) -> Floats | None:
        """The sum of the offsets."""
        offset = self.frame.matrix.offset
        return None if offset is None else self.take(offset)

    @cached_property
    def weights(self) -> Floats:
        """The design's, scaled to a mean of one."""
        weights = self.take(self.problem.design.row_weights)
        return weights / weights.mean()

    @cached_property
    def domains(self) -> Groups:
        """Rows into domains."""
        rows = self.problem.domains.rows
        return rows if self.rows.all() else Groups(rows.codes[self.rows], rows.count)

    @cached_property
    def cell_domains(self) -> Groups:
        """Cells into domains."""
        return self.problem.domains_of(self.cells)

    def ranks(self) -> Ints:
        """An order of the rows that is the same however the data are sorted, for seeded draws."""
        keys = [*sort_keys(self.x), self.weights, self.y, self.domains.codes]
        return np.argsort(np.lexsort(keys))

    def is_domain(self, groups: Crossing) -> bool:
        """Whether a grouping is by the domains' variables."""
        return set(groups.keys) == set(self.problem.domains.keys)

    def intercepts(self, name: str, groups: Crossing) -> Effect:
        """A random intercept for each group of cells."""
        return Effect(name, groups, RandomTerm.intercept(self._rows_into(groups)))

    def effects(self) -> list[Effect]:
        """The formula's random terms, or else an intercept for each domain."""
        problem, found = self.problem, []
        for term, classifier in zip(self.frame.formula.random, self.classifiers, strict=True):
            groups = self.cells.crossing.coarsen(classifier.factors)
            name = ":".join(groups.keys)
            if self.is_domain(groups):
                # The domains' effects are called "area", unless another grouping has that name.
                name = (
                    name
                    if any([*each.factors] == ["area"] for each in self.classifiers)
                    else "area"
                )
                groups = Crossing(problem.domains.keys, self.cell_domains)
            z = encode(term.effects, problem.design.frame, problem.context, rows=self.rows)
            random = RandomTerm(self.take(z.values), self._rows_into(groups), term.correlated)
            found.append(Effect(name, groups, random, z.encoding))
        return found or [self.intercepts("area", Crossing(problem.domains.keys, self.cell_domains))]

    def _rows_into(self, groups: Crossing) -> Groups:
        return Groups(groups.rows.codes[self.take(self.cells.crossing.rows.codes)], groups.count)
