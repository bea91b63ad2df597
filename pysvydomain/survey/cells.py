"""The estimated counts and shares of a table's cells, for the χ² tests."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysvydomain.arrays import Floats, divide
from pysvydomain.design.design import Design
from pysvydomain.errors import SurveyError
from pysvydomain.groups import Groups
from pysvydomain.variance.influence import Influence
from pysvydomain.variance.replicates import ReplicateWeights
from pysvydomain.variance.statistic import Statistic

# The tests need the cells × cells covariance matrix.
MOST_CELLS = 2_500


@dataclass(frozen=True, eq=False)
class Cells:
    """The `rows` that take part in a test, each in one of the `cells`."""

    design: Design
    cells: Groups
    rows: Groups

    def __post_init__(self) -> None:
        if self.cells.count > MOST_CELLS:
            raise SurveyError(
                f"The table has {self.cells.count:,} cells, and the limit is {MOST_CELLS:,}. "
                "Group a continuous variable with cut() first."
            )
        if (self.counts < 0).any():
            raise SurveyError(
                "Negative weights make the estimated count of a cell negative, so there is no χ² "
                "test. Calibrate with bounds, or merge categories."
            )

    @cached_property
    def counts(self) -> Floats:
        """The estimated population count of each cell."""
        return self.cells.sum(self.design.row_weights)

    @property
    def shares(self) -> Floats:
        """The counts over their sum."""
        return self.counts / self.counts.sum()

    def count_covariance(self) -> Floats:
        """The design's covariance matrix of the counts."""
        influence = Influence(self.cells.matrix(self.design.row_weights), support=self.rows)
        counts = Statistic(self.counts, lambda: [influence], self._replicate_counts)
        return self.design.uncertainty(counts).covariance()

    def share_covariance(self) -> Floats:
        """The same for the shares, which a replicate design estimates again in each replicate."""
        if self.design.replication is not None:
            shares = Statistic(self.shares, None, self._replicate_shares)
            return self.design.uncertainty(shares).covariance()
        slopes = (np.eye(self.cells.count) - self.shares[:, None]) / self.counts.sum()
        return slopes @ self.count_covariance() @ slopes.T

    def _replicate_counts(self, weights: ReplicateWeights) -> Floats:
        return weights.totals(self.cells.matrix())

    def _replicate_shares(self, weights: ReplicateWeights) -> Floats:
        counts = self._replicate_counts(weights)
        return divide(counts, counts.sum(axis=1, keepdims=True))


def check_variance(of_shares: float) -> None:
    """Refuse a table whose shares vary by no more than rounding."""
    if not of_shares > 1e-15:
        raise SurveyError(
            "The design gives this table no sampling variance, so there is nothing to test. That "
            "happens if its counts are calibrated, or all from one cluster or a census."
        )
