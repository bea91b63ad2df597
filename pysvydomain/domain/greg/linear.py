"""The linear assisting model (Lehtonen and Veijanen 2009, eq. 8, 11, 12 and 14)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pysvydomain.arrays import Bools, Floats, Matrix, divide
from pysvydomain.compact import CompactMatrix
from pysvydomain.design.crossing import Crossing
from pysvydomain.design.outcomes import Outcome
from pysvydomain.domain.greg.assisted import Assisted, ModelEffect
from pysvydomain.domain.greg.fitted_model import FittedModel
from pysvydomain.domain.greg.linear_report import linear_notes, linear_report
from pysvydomain.domain.greg.model_frame import ModelFrame
from pysvydomain.domain.known.cells import Cells
from pysvydomain.domain.known.plausibility import check_form
from pysvydomain.domain.known.totals import model_totals, sizes_or_ones
from pysvydomain.formula import Classifier
from pysvydomain.groups import Groups
from pysvydomain.models.least_squares import LeastSquares, Solution
from pysvydomain.models.thin import is_thin
from pysvydomain.results.layout import Note
from pysvydomain.variance.influence import LowRank
from pysvydomain.variance.replicates import ReplicateWeights


def fit_linear(frame: ModelFrame) -> list[Assisted]:
    """Fit each run of outcomes by weighted least squares."""
    problem, encoding = frame.problem, frame.matrix.encoding
    absorbed = []
    if encoding.absorbed is not None:
        absorbed = [
            Classifier.of(encoding.absorbed, problem.design.frame, problem.context, "formula")
        ]
    cells = problem.cells(*absorbed)
    totals, offsets = model_totals(cells, encoding, frame.formula.offsets)
    first = int(encoding.intercept)
    x, totals = frame.matrix.compact(cells.count).from_column(first), totals[:, first:]
    check_form(cells, encoding.names[first:], totals, x, cells.crossing.rows.where(frame.usable))
    known = KnownTotals(cells, problem.domains_of(cells), totals, offsets)
    runs = list(frame.runs())
    return [
        LinearModel(frame, run, rows, x if len(runs) == 1 else x.copy(), absorbed, known)
        for run, rows in runs
    ]


@dataclass(frozen=True, eq=False)
class KnownTotals:
    """The population's cells, the domain of each, and its totals of x and of the offsets."""

    cells: Cells
    domains: Groups
    x: Floats
    offsets: Floats


class LinearModel(Assisted):
    """Least squares in each model group. A population cell lies in one group and one domain."""

    def __init__(
        self,
        frame: ModelFrame,
        outcomes: Sequence[Outcome],
        rows: Bools,
        x: CompactMatrix,
        absorbed: Sequence[Classifier],
        known: KnownTotals,
    ) -> None:
        problem, offset = frame.problem, frame.matrix.offset
        self.frame, self.outcomes, self.known, self.cells = frame, outcomes, known, known.cells
        self.rows, self.domains = rows, problem.domains.rows.where(rows)
        self.groups = self.intercepts = frame.groups(rows)
        if absorbed:
            factors = {**frame.grouping, **absorbed[0].factors}
            self.intercepts = Crossing.of(factors, rows, keep_missing=problem.keep_missing)
        self.has_intercepts = bool(absorbed) or frame.matrix.encoding.intercept
        y = np.array([each.values() for each in outcomes]).T
        y = y if offset is None else y - offset[:, None]
        by_intercept = self.intercepts.rows
        if not self.has_intercepts:
            by_intercept = Groups(np.full(len(rows), -1), 0)
        weights = problem.design.row_weights
        self.cell_rows = self.cells.crossing.rows.where(rows)
        shared = frame.model != "domain" and self.groups.count == 1 and by_intercept.count > 1
        self.fit = LeastSquares.centring(
            *(x, y, weights, frame.precisions, self.groups.rows, by_intercept, self.cell_rows),
            raw_table=shared and is_thin(x.table.shape[1], 1),
        )
        # The group and the intercept of each population cell, or -1 if the sample has none.
        self.cell_groups = Groups(self.groups.locate(self.cells.crossing), self.groups.count)
        places = np.full(self.cells.count, -1)
        if self.has_intercepts:
            places = self.intercepts.locate(self.cells.crossing)
        self.cell_intercepts = Groups(places, by_intercept.count)
        self.sizes: Floats = np.zeros(self.cells.count)
        if self.has_intercepts or self.cells.sizes is not None:
            self.sizes = sizes_or_ones(self.cells)
        self.totals = known.x - self.sizes[:, None] * self.cell_intercepts.expand(
            self.fit.x_centres
        )
        self.predicted = self._predicted(self.fit.solution)[0]

    def residuals(self, outcome: int) -> Floats:
        return self.fit.residuals(outcome)

    def effect(self, outcome: int, factors: Floats) -> ModelEffect:
        return self._effect(factors, self.fit.weights * self.residuals(outcome))

    def g_effect(self, factors: Floats) -> ModelEffect | None:
        if self.frame.matrix.offset is not None:
            return None
        precisions = 1.0 if self.fit.precisions is None else self.fit.precisions
        return self._effect(factors, self.fit.groups.inside * precisions)

    def refit(self, replicates: ReplicateWeights) -> tuple[Floats, Floats]:
        fit, p = self.fit, self.fit.x.width

        def block(weights: ReplicateWeights) -> Floats:
            solution, sums = fit.refit(weights), fit.totals(weights)
            fitted = self._over_cells(solution, sums[..., 0], sums[..., 1 : 1 + p])
            residuals = self._by_domain(sums[..., 1 + p :] - fitted)
            return np.stack([self._predicted(solution), residuals], axis=1)

        both = replicates.in_blocks(block, fit.entries + self.cells.count * fit.products[0].size)
        return both[:, 0], both[:, 1]

    def raw_intercepts(self) -> Floats:
        """The intercepts that go with the columns before centring."""
        fit = self.fit
        slopes = fit.solution.slopes[0, fit.cell_groups.codes]
        centred = fit.y_centres + fit.solution.intercepts[0]
        return centred - np.einsum("cp,cpk->ck", fit.x_centres, slopes)

    def fitted_model(self) -> FittedModel:
        return linear_report(self)

    def notes(self) -> list[Note]:
        return linear_notes(self, self._determined(self.fit.solution)[0])

    def _predicted(self, solution: Solution) -> Floats:
        centres = self.sizes[:, None] * self.cell_intercepts.expand(self.fit.y_centres)
        by_cell = self._over_cells(solution, self.sizes[None], self.totals[None])
        by_cell += centres + self.known.offsets[:, None]
        by_cell[~self._determined(solution)] = np.nan
        return self._by_domain(by_cell)

    def _over_cells(self, solution: Solution, sizes: Floats, totals: Floats) -> Floats:
        """R × cells × k: the centred predictions, summed over units with these sizes and totals."""
        slopes = solution.slopes
        slopes = slopes if self.groups.count == 1 else slopes[:, self.cell_groups.codes]
        sums = (totals[:, :, None, :] @ slopes)[:, :, 0]
        if self.has_intercepts:
            sums += sizes[..., None] * solution.intercepts[:, self.cell_intercepts.codes]
        return sums

    def _determined(self, solution: Solution) -> Bools:
        """R × cells: whether the sample fixes the cell's total of predictions."""
        if not self.has_intercepts and not self.totals.size:
            return np.ones((len(solution.slopes), self.cells.count), dtype=bool)
        groups, intercepts = self.cell_groups, self.cell_intercepts
        places = groups.codes, intercepts.codes
        determined = self.fit.determines(solution, self.totals, self.sizes, *places)
        if self.has_intercepts:
            determined &= intercepts.inside & (solution.masses[:, intercepts.codes] != 0)
        return determined & groups.inside

    def _by_domain(self, by_cell: Floats) -> Floats:
        """From R × cells × k to R × k × D."""
        return self.known.domains.sum_each(by_cell).swapaxes(1, 2)

    @cached_property
    def _estimated(self) -> tuple[Floats, Floats]:
        """Each cell's estimated size, and its estimated totals of the centred x."""
        sums = self.fit.totals(self.frame.problem.design.row_weights)[0]
        return sums[:, 0], sums[:, 1 : 1 + self.fit.x.width]

    def _effect(self, factors: Floats, scale: Floats) -> ModelEffect:
        """(t_dx − factor_d t̂_dx)′ M⁻¹ x_k times the row's scale, as slopes and intercepts."""
        fit, (sizes, totals) = self.fit, self._estimated
        by_cell, known = self.known.domains.expand(factors), self._determined(fit.solution)[0]
        inverse = fit.solution.swept.inverse[0]
        gaps = (self.totals - by_cell[:, None] * totals) * known[:, None]
        size_gaps = (self.sizes - by_cell * sizes) * known
        if fit.raw_table:
            gaps -= size_gaps[:, None] * self.cell_intercepts.expand(fit.solution.x_means[0])
        slopes = self.cell_groups.times_own(gaps, inverse)
        masses = self.cell_intercepts.expand(fit.solution.masses[0])
        intercepts = divide(size_gaps, masses, 0.0)
        if self.frame.model == "domain":
            along = fit.x.times(self.domains, self._summed(slopes))
            return ModelEffect(own=scale * (along + self.cell_rows.expand(intercepts)))
        x, terms = fit.x, []
        own: Floats | float = 0.0
        if self.groups.count > 1 and slopes.size:
            terms += self._within_groups(slopes, scale)
        elif slopes.size:
            loadings = self._summed(slopes)
            if x.numbers.size:
                terms.append(LowRank(x.numbers, loadings[:, ~x.tabled], scale))
            if x.table.size and fit.cells.count <= 1 and len(x.table) <= 2 * x.table.shape[1] + 2:
                # A column for each class serves the table and the intercept in one pass.
                by_class = loadings[:, x.tabled] @ x.table.T + self._summed(intercepts[:, None])
                return ModelEffect((*terms, LowRank(x.classes.matrix(scale), by_class)))
            if fit.raw_table:
                by_class, means = loadings[:, x.tabled] @ x.table.T, fit.solution.x_means[0]
                terms.append(LowRank(x.classes.matrix(), by_class, scale))
                terms.append(LowRank(fit.cells.matrix(), -loadings @ means.T, scale))
            elif x.table.size:
                terms.append(LowRank(self._table_rows, loadings[:, x.tabled], scale))
        if fit.cells.count == 1:
            terms.append(LowRank(scale[:, None], self._summed(intercepts[:, None])))
        elif self._intercepts_are_own():
            own = scale * self.cell_rows.expand(intercepts)
        elif self.has_intercepts:
            loadings = self._loadings(self.cell_intercepts, intercepts[:, None])
            terms.append(LowRank(fit.cells.matrix(), loadings, scale))
        return ModelEffect(tuple(terms), own)

    def _within_groups(self, slopes: Floats, scale: Floats) -> list[LowRank]:
        """The slopes' part of the effect, where each model group has slopes of its own."""
        fit, x = self.fit, self.fit.x
        if not self._by_class:
            return [LowRank(self._blocks, self._loadings(self.cell_groups, slopes), scale)]
        of_numbers = self._loadings(self.cell_groups, slopes[:, ~x.tabled])
        of_table = self._loadings(self.cell_groups, slopes[:, x.tabled])
        by_class = of_table @ fit.class_groups.blocks(x.table).T
        terms = [LowRank(self._blocks, of_numbers, scale)] if x.numbers.size else []
        return [*terms, LowRank(x.classes.matrix(), sparse.csr_array(by_class), scale)]

    @cached_property
    def _by_class(self) -> bool:
        """Whether a column for each class takes less room than the groups' rows in full."""
        classes, width = self.fit.x.table.shape
        return is_thin(width, 1) and classes <= self.groups.count * (2 * width + 2)

    @cached_property
    def _blocks(self) -> Matrix:
        return self.fit.groups.blocks(self.fit.x.numbers if self._by_class else self.fit.x[:])

    @cached_property
    def _table_rows(self) -> Floats:
        x = self.fit.x
        return np.array([x.classes.expand(column) for column in x.table.T]).T

    def _intercepts_are_own(self) -> bool:
        """Whether each intercept is fitted on the rows of one population cell alone."""
        return (
            self.has_intercepts
            and bool((self.cell_intercepts.sizes <= 1).all())
            and bool(self.cell_rows.sizes.sum() == self.fit.cells.sizes.sum())
        )

    def _summed(self, by_cell: Floats) -> Floats:
        return self.known.domains.sum(by_cell) if by_cell.size else by_cell[: self.domains.count]

    def _loadings(self, blocks: Groups, by_cell: Floats) -> Matrix:
        """Sum the cells' vectors by domain, each in the columns of its block."""
        if blocks.count == 1:
            return self._summed(by_cell)
        return sparse.csr_array(self.known.domains.matrix().T @ blocks.blocks(by_cell))
