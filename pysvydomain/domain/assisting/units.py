"""The population as an assisting model sees it, and its predictions summed by domain."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from pysvydomain.arrays import Floats, Matrix
from pysvydomain.domain.assisting.learner import CrossFit
from pysvydomain.domain.assisting.regression import Regression
from pysvydomain.domain.assisting.rows import ModelRows, ModelTerms
from pysvydomain.domain.assisting.sensitivity import gradients
from pysvydomain.domain.known.cells import Batch, Cells
from pysvydomain.domain.known.totals import checked_totals, model_totals, unit_matrix
from pysvydomain.formula import Encoding
from pysvydomain.groups import Groups
from pysvydomain.lazy import Lazy
from pysvydomain.models.mixed.terms import RandomTerm

Fit = Regression | CrossFit


@dataclass(frozen=True, eq=False)
class Reader:
    """Reads batches as a model does. It holds none of the sample, so it is cheap to send.

    Attributes
    ----------
    common : whether all groups share the `fixed` columns.
    varying : for each term, its columns, the group of each cell, and whether it is correlated.
    domains : the domain of each cell.
    """

    fixed: Encoding
    common: bool
    varying: list[tuple[Encoding, Groups, bool]]
    domains: Groups

    @property
    def columns(self) -> list[str]:
        """Those of the population that it needs."""
        return [*self.fixed.columns, *(name for term in self.varying for name in term[0].columns)]

    def rows(self, batch: Batch) -> ModelRows:
        """A batch of units as the model sees them."""
        fixed, terms = unit_matrix(self.fixed, batch), []
        for encoding, groups, correlated in self.varying:
            z = fixed if encoding is self.fixed else unit_matrix(encoding, batch)
            terms.append(RandomTerm(z.values, batch.within(groups), correlated))
        return ModelRows.of(fixed, self.common, terms)

    def sums(
        self, fits: Sequence[Fit], derived: Regression | None, batch: Batch
    ) -> tuple[list[Floats], list[list[Matrix]] | None]:
        """By domain, the sums of each fit's predictions, and the derivatives of one's."""
        rows, domains, counts = self.rows(batch), batch.within(self.domains), batch.counts
        totals = [domains.sum(fit.predict(rows), counts) for fit in fits]
        if derived is None:
            return totals, None
        means = derived.means(rows)
        slopes = (derived.slopes(means, k) for k in range(means.shape[1]))
        return totals, [gradients(rows, each, domains, counts) for each in slopes]


@dataclass(frozen=True, eq=False)
class Units:
    """The population in cells of domain by each grouping of the model.

    A `linear` model needs only the totals of its columns, and any other needs each unit.
    """

    terms: ModelTerms
    outcomes: int
    linear: bool
    cells: Cells
    domains: Groups
    groups: list[Groups]

    @classmethod
    def of(cls, terms: ModelTerms, outcomes: int, linear: bool) -> "Units":
        """Find each cell's domain and groups."""
        problem = terms.frame.problem
        cells = problem.cells(*terms.classifiers)
        parts = [part.groups for part in terms.varying]
        groups = [Groups(part.locate(cells.crossing), part.count) for part in parts]
        return cls(terms, outcomes, linear, cells, problem.domains_of(cells), groups)

    @cached_property
    def reader(self) -> Reader:
        """The way from a batch to the model's rows."""
        terms = self.terms
        varying = [
            (part.matrix.encoding, groups, part.correlated)
            for part, groups in zip(terms.varying, self.groups, strict=True)
        ]
        return Reader(terms.frame.matrix.encoding, bool(terms.names), varying, self.domains)

    def totals(self, fits: Sequence[Fit]) -> Floats:
        """Each fit's domains × K sums of predictions, in one pass. Missing if not estimable."""
        sums = np.zeros((len(fits), self.domains.count, self.outcomes))
        if self.linear:
            for total, fit in zip(sums, fits, strict=True):
                assert isinstance(fit, Regression)
                total[:, 0] = self._linear_total(fit)
        elif fits:
            sums[:] = self._sums(fits, None)[0]
        return sums

    def totals_of(self, fit: Fit) -> tuple[Floats, Lazy[list[list[Matrix]]]]:
        """One fit's `totals`, and for each outcome their derivatives, as `sensitivity` has them."""
        if self.linear or isinstance(fit, CrossFit):
            derivatives = [self._column_totals[0]] if self.linear else []
            return self.totals([fit])[0], Lazy.of(derivatives)
        if self.cells.population.source is None:
            return self.totals([fit])[0], Lazy(lambda: self._sums([], fit)[1])
        # One pass serves both, since reading costs more than derivatives that go unused.
        totals, derivatives = self._sums([fit], fit)
        return totals[0], Lazy.of(derivatives)

    def _sums(self, fits: Sequence[Fit], derived: Regression | None) -> Any:
        return self.cells.reduce(partial(self.reader.sums, fits, derived), self.reader.columns)

    def _linear_total(self, fit: Regression) -> Floats:
        columns, total = self._column_totals
        for sums, values in zip(columns, (fit.coefficients, *fit.effects), strict=True):
            total = total + sums @ values.ravel()
        return np.where(fit.basis.estimable(columns[0]), total, np.nan)

    @cached_property
    def _column_totals(self) -> tuple[list[Matrix], Floats]:
        frame, cells, adder = self.terms.frame, self.cells, self.domains.matrix().T
        x, offset = checked_totals(cells, frame.matrix, self.terms.rows, frame.formula.offsets)
        by_term = [
            adder @ groups.blocks(model_totals(cells, part.matrix.encoding)[0])
            for part, groups in zip(self.terms.varying, self.groups, strict=True)
        ]
        return [adder @ x, *by_term], adder @ offset
