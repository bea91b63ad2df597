"""Linear assisting models with instruments, or fitted on overlapping sets of domains."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from pysvydomain.arrays import Bools, Floats, Matrix, divide
from pysvydomain.design.outcomes import Outcome
from pysvydomain.domain.greg.assisted import Assisted, ModelEffect
from pysvydomain.domain.greg.fitted_model import FittedModel
from pysvydomain.domain.greg.linear import KnownTotals
from pysvydomain.domain.greg.model_frame import ModelFrame
from pysvydomain.domain.regression.sums import one_set
from pysvydomain.domain.variants.equations import Regressors, products
from pysvydomain.domain.variants.report import fit_notes, fit_report
from pysvydomain.groups import Groups
from pysvydomain.models.collinearity import Inverses, times
from pysvydomain.results.layout import Note
from pysvydomain.variance.influence import LowRank
from pysvydomain.variance.replicates import ReplicateWeights


class GeneralModel(Assisted):
    """B = (Σ w z x′)⁻¹ Σ w z y in each block: the sample, a model group, or a neighbourhood.

    With `neighbours`, the blocks are the domains, and each is fitted on those in its row.
    """

    def __init__(
        self,
        frame: ModelFrame,
        outcomes: Sequence[Outcome],
        rows: Bools,
        regressors: Regressors,
        known: KnownTotals,
        neighbours: Matrix | None,
        description: str,
    ) -> None:
        problem, offset = frame.problem, frame.matrix.offset
        self.frame, self.outcomes, self.rows, self.description = frame, outcomes, rows, description
        self.regressors, self.known, self.neighbours = regressors, known, neighbours
        self.cells, self.cell_rows = known.cells, known.cells.crossing.rows.where(rows)
        self.domains, self.weights = problem.domains.rows.where(rows), problem.design.row_weights
        self.crossing = frame.groups(rows) if neighbours is None else problem.domains
        self.blocks = self.crossing.rows.where(rows)
        self.cell_blocks = Groups(self.crossing.locate(self.cells.crossing), self.blocks.count)
        self.y = np.column_stack([each.values() for each in outcomes])
        self.y = self.y if offset is None else self.y - offset[:, None]
        self.totals = known.x @ regressors.transform
        self.inverses, coefficients = self._solve(one_set(self.weights))
        self.coefficients = coefficients[0]
        self.determined = self.inverses.determine(self.totals, self.cell_blocks.codes)[0]
        self.predicted = self._predicted(self.inverses, coefficients)[0]

    def residuals(self, outcome: int) -> Floats:
        slopes = self.blocks.expand(self.coefficients[:, :, outcome])
        fitted = np.einsum("np,np->n", self.regressors.x, slopes)
        return np.where(self.blocks.inside, self.y[:, outcome] - fitted, 0.0)

    def effect(self, outcome: int, factors: Floats) -> ModelEffect:
        if self.neighbours is None:
            return self._effect(factors, self.weights * self.residuals(outcome))
        # A row has another residual under the model of each neighbourhood that it lies in.
        rows, slopes = self._pairs.row, self.coefficients[:, :, outcome]
        residuals = self.y[rows, outcome] - self._along(self.regressors.x, slopes)
        return self._effect(factors, self.weights[rows] * residuals)

    def g_effect(self, factors: Floats) -> ModelEffect | None:
        if self.frame.matrix.offset is not None:
            return None
        count = len(self.rows) if self.neighbours is None else self._pairs.nnz
        return self._effect(factors, np.ones(count))

    def refit(self, replicates: ReplicateWeights) -> tuple[Floats, Floats]:
        p, columns = self.totals.shape[1], np.hstack([self.regressors.x, self.y])

        def block(weights: ReplicateWeights) -> Floats:
            inverses, coefficients = self._solve(weights)
            sums = weights.sum(self.cell_rows, columns)
            fitted = times(sums[..., :p], coefficients[:, self.cell_blocks.codes])
            residuals = self._by_domain(sums[..., p:] - fitted)
            return np.stack([self._predicted(inverses, coefficients), residuals], axis=1)

        both = replicates.in_blocks(block, 6 * self.cells.count * p * columns.shape[1])
        return both[:, 0], both[:, 1]

    def fitted_model(self) -> FittedModel:
        residuals = np.column_stack([self.residuals(k) for k in range(len(self.outcomes))])
        return fit_report(
            self.description,
            self.frame,
            self.outcomes,
            self.crossing.table(),
            self.regressors.transform,
            (self.coefficients, self.inverses.null[0]),
            np.where(self.blocks.inside[:, None], residuals, np.nan),
        )

    def notes(self) -> list[Note]:
        counts = self.regressors.observations(self.blocks)
        counts = counts if self.neighbours is None else self.neighbours @ counts
        support = self.cell_blocks.expand(divide(counts, self.inverses.ranks[0]), np.nan)
        optimal, sampled = self.regressors.optimal, self.domains.sizes > 0
        return fit_notes(
            self.known.domains, self.determined, support, optimal, sampled, len(self.outcomes)
        )

    def _solve(self, weights: ReplicateWeights) -> tuple[Inverses, Floats]:
        x, p = self.regressors.x, self.totals.shape[1]
        sums = products(weights, self.blocks, self.regressors.z, np.hstack([x, self.y]))
        if self.neighbours is not None:
            by_domain = np.moveaxis(sums, 1, 0)
            pooled = self.neighbours @ by_domain.reshape(len(by_domain), -1)
            sums = np.moveaxis(pooled.reshape(by_domain.shape), 0, 1)
        inverses = Inverses.of(sums[..., :p])
        return inverses, inverses.inverse @ sums[..., p:]

    def _predicted(self, inverses: Inverses, coefficients: Floats) -> Floats:
        blocks = self.cell_blocks.codes
        by_cell = times(self.totals, coefficients[:, blocks]) + self.known.offsets[:, None]
        by_cell[~inverses.determine(self.totals, blocks)] = np.nan
        return self._by_domain(by_cell)

    def _by_domain(self, by_cell: Floats) -> Floats:
        """From R × cells × k to R × k × D."""
        sums = self.known.domains.sum(np.moveaxis(by_cell, 1, 0).reshape(self.cells.count, -1))
        return np.moveaxis(sums.reshape(-1, len(by_cell), by_cell.shape[2]), 0, 2)

    def _effect(self, factors: Floats, scale: Floats) -> ModelEffect:
        """(t_dx − factor_d t̂_dx)′ (Σ w z x′)⁻¹ z_k, times the scale of each row or pair."""
        z, domains = self.regressors.z, self.known.domains
        estimated = self.cell_rows.sum(self.regressors.x, self.weights)
        gaps = (self.totals - domains.expand(factors)[:, None] * estimated) * self.determined[
            :, None
        ]
        slopes = times(gaps, self.inverses.inverse[0, self.cell_blocks.codes])
        if self.neighbours is not None:
            values = scale * self._along(z, domains.sum(slopes))
            rows = sparse.csr_array((values, self._pairs.coords), self._pairs.shape)
            return ModelEffect((LowRank(rows, sparse.eye_array(domains.count, format="csr")),))
        if self.frame.model == "domain":
            return ModelEffect(own=scale * np.einsum("np,np->n", z, self.cell_rows.expand(slopes)))
        if self.blocks.count == 1:
            return ModelEffect((LowRank(z, domains.sum(slopes), scale * self.blocks.inside),))
        loadings = sparse.csr_array(domains.matrix().T @ self.cell_blocks.blocks(slopes))
        return ModelEffect((LowRank(self.blocks.blocks(z), loadings, scale),))

    @cached_property
    def _pairs(self) -> Matrix:
        """An entry for each row and each domain whose model that row helps to fit."""
        assert self.neighbours is not None
        return sparse.coo_array(self.blocks.matrix() @ self.neighbours.T)

    def _along(self, columns: Floats, by_domain: Floats) -> Floats:
        """For each pair, the row's columns times the domain's vector."""
        total = np.zeros(self._pairs.nnz)
        for column, values in zip(columns.T, by_domain.T, strict=True):
            total += column[self._pairs.row] * values[self._pairs.col]
        return total
