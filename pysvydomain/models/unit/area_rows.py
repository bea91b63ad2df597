"""The covariates between and within areas, and the moment estimates of Fuller and Battese."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysvydomain.arrays import Floats
from pysvydomain.errors import SurveyError, counted
from pysvydomain.groups import Groups
from pysvydomain.models.newton import weighted_gram
from pysvydomain.models.thin import Columns, ThinColumns, column_sums
from pysvydomain.models.unit.ratio import AreaMoments, AreaSums

# A share of the variation below which a direction counts as absent.
_ABSENT = 1e-10


@dataclass(frozen=True, eq=False)
class AreaRows:
    """Rows in areas that are all sampled. `deviations` holds x − x̄, a column in each row."""

    groups: Groups
    weights: Floats | None
    deviations: Columns
    x: AreaMoments
    effective_sizes: Floats  # (Σw)²/Σw²

    @classmethod
    def of(cls, columns: Columns, groups: Groups, weights: Floats | None) -> "AreaRows":
        """From orthonormal columns, one in each row."""
        sizes = effective = groups.sizes.astype(float)
        if weights is not None:
            weights = weights / weights.mean()
            sizes = groups.sum(weights)
            effective = sizes**2 / groups.sum(weights**2)
        deviations: Columns
        if isinstance(columns, ThinColumns):
            means = columns @ groups.matrix(weights) / sizes
            deviations = columns.centred(groups, weights)
            within = deviations.gram(np.ones(len(groups.codes)) if weights is None else weights)
        else:
            means = _means(columns, groups, weights, sizes)
            deviations = columns - means.take(groups.codes, axis=1)
            within = (deviations if weights is None else deviations * weights) @ deviations.T
        x = AreaMoments(sizes, np.ascontiguousarray(means.T), within)
        return cls(groups, weights, deviations, x, effective)

    def sums(self, y: Floats) -> AreaSums:
        """Of B × n responses. Their squares are unweighted, as only the plain ones are used."""
        means = _means(y, self.groups, self.weights, self.x.sizes)
        deviations = y - means.take(self.groups.codes, axis=1)
        squares = np.einsum("bn,bn->b", deviations, deviations)
        weighted = deviations if self.weights is None else deviations * self.weights
        return AreaSums(means, (self.deviations @ weighted.T).T, squares)

    def totals(self, weights: Floats) -> Floats:
        """Each area's Σ weight·(x − x̄)."""
        return column_sums(self.groups.matrix(weights).T, self.deviations)

    @cached_property
    def with_squared_weights(self) -> tuple[Floats, Floats]:
        """Each area's Σ w²·(x − x̄), and Σ w²·(x − x̄)(x − x̄)′ over all rows."""
        assert self.weights is not None
        squares = self.weights**2
        return self.totals(squares), weighted_gram(self.deviations, squares)

    @property
    def rows(self) -> int:
        """The sample size."""
        return len(self.groups.codes)

    @cached_property
    def _whitening(self) -> Floats:
        values, vectors = np.linalg.eigh(self.x.within)
        varying = values > _ABSENT * self.rows
        return vectors[:, varying] / np.sqrt(values[varying])

    @property
    def within_degrees(self) -> int:
        """The residual degrees of freedom of the regression with an intercept for each area."""
        return self.rows - self.groups.count - self._whitening.shape[1]

    @property
    def between_degrees(self) -> int:
        """What those intercepts add to the covariates."""
        return self.rows - len(self.x.within) - self.within_degrees

    def within_squares(self, sums: AreaSums) -> Floats:
        """The residual sum of squares of that regression."""
        return sums.squares - ((sums.cross @ self._whitening) ** 2).sum(axis=1)

    def check_inexact(self, sums: AreaSums, y: Floats) -> None:
        """Refuse responses that this regression fits to within rounding."""
        floor = 1e-26 * np.einsum("bn,bn->b", y, y) + 1e-13 * sums.squares
        if (self.within_squares(sums) <= floor).any():
            raise SurveyError(
                "The covariates and the areas predict the response exactly, so the residual "
                "variance is zero. Check the response. For one value an area, use svydomain_fh."
            )

    def check_identified(self, method: str, noun: str = "area") -> None:
        """Refuse a sample that can't tell the two variances apart."""
        if self.groups.count < 2 or self.between_degrees < 1:
            raise SurveyError(
                f"The sample has {counted(self.groups.count, noun)}, and the fixed terms leave no "
                f"variation between {noun}s from which to estimate their variance. Take the {noun} "
                f"out of the fixed terms, use fewer of its covariates, or sample more {noun}s."
            )
        if method == "adjusted" and self.between_degrees < 2:
            raise SurveyError(
                f"With {counted(self.groups.count, noun)} and these fixed terms, the adjusted "
                f"likelihood has no maximum. Leave method= out, or sample more {noun}s."
            )
        if self.within_degrees < 1:
            raise SurveyError(
                f"With {counted(self.rows, 'row')} in {counted(self.groups.count, noun)}, no "
                f"variation within {noun}s is left from which to estimate the residual variance. "
                f"Use larger {noun}s or fewer covariates, or svydomain_fh."
            )

    @cached_property
    def _traces(self) -> tuple[float, float]:
        """tr(Z′MZ) and tr((Z′MZ)²), where M takes least-squares residuals."""
        sizes = self.x.sizes
        totals = self.x.means * sizes[:, None] / np.sqrt(self.rows)
        leverages = (totals**2).sum(axis=1)
        second = sizes @ sizes - 2 * sizes @ leverages + ((totals.T @ totals) ** 2).sum()
        return self.rows - leverages.sum(), second

    def moments(self, sums: AreaSums) -> tuple[Floats, Floats]:
        """σu²/σe² and σe² by fitting constants (Rao and Molina 2015, section 7.1.2)."""
        residual = self.within_squares(sums) / self.within_degrees
        squares = self.x.solve(sums, self.x.precisions(np.zeros(len(residual))))[2]
        excess = squares / residual - (self.rows - len(self.x.within))
        return np.maximum(excess, 0) / self._traces[0], residual

    def moment_covariance(self, area: float, residual: float) -> Floats:
        """The covariance of those estimates of (σu², σe²) (Prasad and Rao 1990, section 5)."""
        (first, second), between = self._traces, self.between_degrees
        of_residual = 2 * residual**2 / self.within_degrees
        of_area = of_residual * between * (between + self.within_degrees)
        of_area += 4 * first * area * residual + 2 * second * area**2
        both = -between * of_residual / first
        return np.array([[of_area / first**2, both], [both, of_residual]])


def only_sampled(areas: Groups) -> Groups:
    """The same rows, with the areas that have none left out of the numbering."""
    sampled = areas.sizes > 0
    if sampled.all():
        return areas
    return Groups((np.cumsum(sampled) - 1)[areas.codes], int(sampled.sum()))


def _means(values: Floats, groups: Groups, weights: Floats | None, sizes: Floats) -> Floats:
    totals = [groups.sum(row, weights) for row in values]
    return np.reshape(totals, (len(values), groups.count)) / sizes
