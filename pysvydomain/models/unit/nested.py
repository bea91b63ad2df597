"""The nested-error model y = x′β + u + e of Battese, Harter and Fuller (1988)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysvydomain.arrays import Bools, Floats, Ints, Matrix
from pysvydomain.groups import Groups
from pysvydomain.models.basis import Basis
from pysvydomain.models.thin import Columns
from pysvydomain.models.unit.area_rows import AreaRows, only_sampled
from pysvydomain.models.unit.noise import NoiseSums
from pysvydomain.models.unit.ratio import AreaSums, DirectProfile, Profile, best_ratios
from pysvydomain.models.unit.spectrum import Spectrum

METHODS = ("REML", "ML", "moments", "adjusted")
# A wide model is searched through its spectrum if it has at most this many areas for each column.
_AREAS_A_COLUMN = 4


@dataclass(frozen=True, eq=False)
class NestedFit:
    """One fit, or B of them along a first axis, of which `fits[b]` picks one.

    `effects` and `shrinkage` (γ) have all areas, with zero for an unsampled one. Given the sample
    an area's effect has the variance `area_variance · (1 − shrinkage)`. An aliased coefficient
    is zero. `log_likelihood` is the full, unweighted one at the estimated variances.
    """

    coefficients: Floats
    area_variance: Floats
    residual_variance: Floats
    effects: Floats
    shrinkage: Floats
    log_likelihood: Floats
    converged: Bools
    evaluations: Ints

    def __getitem__(self, index: int) -> "NestedFit":
        return NestedFit(*(values[index] for values in vars(self).values()))


@dataclass(frozen=True, eq=False)
class NestedError:
    """All that the model needs apart from its response.

    With survey weights, β and the effects are those of You and Rao (2002). The variances are
    always estimated without them. `plain` and `weighted` are the same object if there are none.

    >>> areas = Groups(np.array([0, 0, 1, 1, 2, 2]), 4)
    >>> fit = NestedError.of(np.ones((6, 1)), areas).fit(np.array([1.0, 3, 5, 7, 9, 11]))
    >>> fit.effects.round(2) + 0, round(float(fit.area_variance), 3)
    (array([-3.75,  0.  ,  3.75,  0.  ]), 15.0)
    """

    basis: Basis
    columns: Columns  # Q′
    sampled: Ints
    count: int
    plain: AreaRows
    weighted: AreaRows
    method: str

    @classmethod
    def of(
        cls, x: Matrix, areas: Groups, weights: Floats | None = None, method: str = "REML"
    ) -> "NestedError":
        """Every row takes part, so it needs an area, finite covariates and a positive weight."""
        sampled, groups = np.flatnonzero(areas.sizes), only_sampled(areas)
        basis = Basis.of(x, np.ones(x.shape[0]))
        columns = basis.factored(x)
        plain = AreaRows.of(columns, groups, None)
        plain.check_identified(method)
        weighted = plain if weights is None else AreaRows.of(columns, groups, weights)
        return cls(basis, columns, sampled, areas.count, plain, weighted, method)

    def fit(self, y: Floats) -> NestedFit:
        """Fit one response."""
        return self.fit_many(y[None])[0]

    def fit_many(self, y: Floats) -> NestedFit:
        """Fit the B rows of `y`."""
        # Working with least-squares residuals keeps a large mean out of the sums of squares.
        centre = (self.columns @ y.T).T / y.shape[1]
        residuals = y - centre @ self.columns
        sums = self.plain.sums(residuals)
        self.plain.check_inexact(sums, y)
        weighted = sums if self.weighted is self.plain else self.weighted.sums(residuals)
        return self._fit_sums(sums, weighted, centre)

    def simulate(
        self, fit: NestedFit, generators: Sequence[np.random.Generator]
    ) -> tuple[Floats, NestedFit]:
        """Draw a sample from `fit` with each generator: its true effects (B × D), and its fit.

        Only sums are drawn, so the cost does not grow with the rows.
        """
        normal = np.array([rng.standard_normal(self.count) for rng in generators])
        effects, sd = np.sqrt(fit.area_variance) * normal, np.sqrt(fit.residual_variance)
        by_area, cross, squares = self._noise.draw(list(generators))
        p, own = self.basis.rank, effects[:, self.sampled]
        means = by_area[..., 0] / self.plain.x.sizes
        within = squares - np.einsum("bd,bd->b", means, by_area[..., 0])
        weighted = sums = AreaSums(own + sd * means, sd * cross[:, :p], sd**2 * within)
        if self.weighted is not self.plain:
            means = by_area[..., 1] / self.weighted.x.sizes
            weighted = AreaSums(own + sd * means, sd * cross[:, p:], sums.squares)
        return effects, self._fit_sums(sums, weighted, self.basis.factor @ fit.coefficients)

    @cached_property
    def _noise(self) -> NoiseSums:
        """For Z with the columns 1 and w in each area, and A with x − x̄ and w·(x − x̄w)."""
        plain, weighted, w = self.plain, self.weighted, self.weighted.weights
        sizes, zero = plain.x.sizes, np.zeros(plain.x.means.shape)
        if w is None:
            return NoiseSums.of(sizes[:, None, None], zero[:, None], plain.x.within, plain.rows)
        masses, (totals, products) = weighted.x.sizes, weighted.with_squared_weights
        zz = np.array([[sizes, masses], [masses, plain.groups.sum(w**2)]]).T
        za = np.stack([np.hstack([zero, zero]), np.hstack([plain.totals(w), totals])], axis=1)
        aa = np.block([[plain.x.within, weighted.x.within], [weighted.x.within, products]])
        return NoiseSums.of(zz, za, aa, plain.rows)

    @cached_property
    def _spectrum(self) -> Spectrum:
        return Spectrum.of(self.plain)

    def _profile(self, sums: AreaSums, degrees: int, reml: bool) -> Profile:
        if self.plain.x.wide and len(self.sampled) <= _AREAS_A_COLUMN * self.basis.rank:
            return self._spectrum.profile(sums, degrees, reml)
        return DirectProfile(self.plain.x, sums, degrees, reml)

    def _fit_sums(self, sums: AreaSums, weighted: AreaSums, centre: Floats) -> NestedFit:
        if len(runs := self.plain.x.runs(len(sums.squares))) == 1:
            return self._fit_run(sums, weighted, centre)
        centres = np.broadcast_to(centre, sums.cross.shape)
        fits = (
            vars(self._fit_run(sums[run], weighted[run], centres[run])).values() for run in runs
        )
        return NestedFit(*map(np.concatenate, zip(*fits, strict=True)))

    def _fit_run(self, sums: AreaSums, weighted: AreaSums, centre: Floats) -> NestedFit:
        x, rows, reml = self.plain.x, self.plain.rows, self.method != "ML"
        degrees, converged, evaluations = rows - reml * self.basis.rank, np.ones(1, dtype=bool), 0
        if self.method == "moments":
            ratios, residual = self.plain.moments(sums)
        else:
            profile, adjusted = self._profile(sums, degrees, reml), self.method == "adjusted"
            ratios, converged, evaluations = best_ratios(profile, x.sizes.mean(), adjusted)
        m = x.precisions(ratios)
        _, beta, squares = x.solve(sums, m)
        if self.method != "moments":
            residual = squares / degrees
        deviance = rows * np.log(2 * np.pi * residual) + squares / residual
        deviance += np.log(x.sizes / m).sum(axis=1)
        x, scaled = self.weighted.x, ratios[:, None] * self.weighted.effective_sizes
        if self.weighted is not self.plain:
            _, beta, _ = x.solve(weighted, x.sizes / (1 + scaled))
        gamma = scaled / (1 + scaled)
        return NestedFit(
            (centre + beta) @ self.basis.transform.T,
            ratios * residual,
            residual,
            self._for_all(gamma * (weighted.means - beta @ x.means.T)),
            self._for_all(gamma),
            -deviance / 2,
            np.broadcast_to(converged, ratios.shape),
            np.full(len(ratios), evaluations),
        )

    def _for_all(self, values: Floats) -> Floats:
        if len(self.sampled) == self.count:
            return values
        full = np.zeros((len(values), self.count))
        full[:, self.sampled] = values
        return full
