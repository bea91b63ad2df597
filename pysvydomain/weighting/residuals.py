"""What is left of influence values once the weights meet known totals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pysvydomain.arrays import Floats, Matrix, divide, scale_rows
from pysvydomain.groups import Groups
from pysvydomain.variance.engine import Component, Piece, Residualizer
from pysvydomain.variance.influence import Influence, LowRank
from pysvydomain.weighting.normal_equations import NormalEquations

# R's raking variance always takes this many passes over the margins.
RAKING_PASSES = 10


@dataclass(frozen=True, eq=False)
class Regression:
    """w (y − x′B) with B = (Σ a h x′)⁻¹ Σ a h y (Deville and Särndal 1992, eq. 3.4).

    Attributes
    ----------
    fitting : the weights a of the regression.
    after : the calibrated weights w. Where one is zero, the influence w y does not tell y.
    """

    columns: Matrix
    instruments: Matrix
    fitting: Floats
    after: Floats

    def residuals(self, influence: Influence) -> Influence:
        instruments, columns, system = self._prepared
        sums = influence.cross(instruments, divide(self.fitting, self.after, 0.0))
        return influence.plus(LowRank(columns, -system.solve(sums.T).T, self.after))

    @cached_property
    def _prepared(self) -> tuple[Matrix, Matrix, NormalEquations]:
        instruments, columns = self.instruments, self.columns
        weights = self.fitting * (self.after != 0)
        system = NormalEquations.of(instruments, weights, columns)
        if (bases := system.better_bases()) is not None:
            instruments, columns = instruments @ bases[0], columns @ bases[1]
            system = NormalEquations.of(instruments, weights, columns)
        return instruments, columns, system


@dataclass(frozen=True, eq=False)
class Backfitting:
    """Takes out the plain cell means of each margin in turn, as R does for a raked design.

    `weights` holds, for each margin, the weights as they were when it was last met.
    """

    margins: tuple[Groups, ...]
    weights: tuple[Floats, ...]

    def residuals(self, influence: Influence) -> Influence:
        spreads, averages, overlaps = self._operators
        raw = [influence.cross(average).T for average in averages]
        # Small tables fill up at once, and are faster as dense ones.
        raw = [m.toarray() if sparse.issparse(m) and m.shape[0] <= 100 else m for m in raw]
        means: dict[int, Matrix] = {}
        for _ in range(RAKING_PASSES):
            for m, rest in enumerate(raw):
                for other in means.keys() - {m}:
                    rest = rest - overlaps[m][other] @ means[other]
                means[m] = rest
        return influence.plus(*(LowRank(spread, -means[m].T) for m, spread in enumerate(spreads)))

    @cached_property
    def _operators(self) -> tuple[list[Matrix], list[Matrix], list[list[Matrix]]]:
        pairs = list(zip(self.margins, self.weights, strict=True))
        spreads = [cells.matrix(w) for cells, w in pairs]
        averages = [
            cells.matrix(divide(1.0, w * cells.expand(cells.sizes), 0.0)) for cells, w in pairs
        ]
        return spreads, averages, [[a.T @ spread for spread in spreads] for a in averages]


@dataclass(frozen=True, eq=False)
class Rescaling:
    """Puts the influence values back on other weights."""

    factors: Floats

    def residuals(self, influence: Influence) -> Influence:
        return influence.map_rows(self._scaled)

    def _scaled(self, matrix: Matrix, scale: Floats | None) -> Matrix:
        return scale_rows(matrix, np.multiply(self.factors, 1.0 if scale is None else scale))


@dataclass(frozen=True, eq=False)
class Adjusted:
    """One stage or phase of the variance, with a step that concerns it alone."""

    component: Component
    step: Residualizer

    def pieces(self, influence: Influence) -> list[Piece]:
        return self.component.pieces(self.step.residuals(influence))
