"""Linear mixed models by REML or ML, in stages, so that a refit repeats little."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pysvydomain.arrays import Floats, Matrix, dense, scale_rows
from pysvydomain.errors import SurveyError, counted
from pysvydomain.models.basis import Basis
from pysvydomain.models.families import get_family
from pysvydomain.models.mixed.fit import MixedFit
from pysvydomain.models.mixed.profile import ProfiledDeviance
from pysvydomain.models.mixed.search import START_FLOOR, State, search
from pysvydomain.models.mixed.terms import Factor, RandomTerm, factors_of
from pysvydomain.models.newton import Convergence, weighted_gram
from pysvydomain.models.rows import ActiveRows
from pysvydomain.models.thin import Columns, column_sums

# Beyond this many numbers the dense cross-products between factors would exhaust memory.
_MOST_CROSS_PRODUCTS = 50_000_000


def fit_linear_mixed(
    x: Matrix,
    y: Floats,
    weights: Floats,
    terms: Sequence[RandomTerm],
    *,
    reml: bool = True,
    adjusted: bool = False,
    start: MixedFit | None = None,
) -> MixedFit:
    """Fit y = Xβ + Zb + e with var(e) = σ²/weights, like `lme4::lmer(weights=)`.

    A row of weight zero takes no part. `start`, a fit of the same model, only saves time.
    `adjusted` keeps the variances of the effects above zero: see `search`.

    >>> from pysvydomain.groups import Groups
    >>> term = RandomTerm.intercept(Groups(np.array([0, 0, 1, 1, 2, 2]), 3))
    >>> y = np.array([1.0, 3.0, 5.0, 7.0, 9.0, 11.0])
    >>> fit = fit_linear_mixed(np.ones((6, 1)), y, np.ones(6), [term])
    >>> fit.effect_covariances[0].round(3), round(fit.residual_variance, 3)
    (array([[15.]]), 2.0)
    """
    return LinearMixedModel.of(x, weights, terms).fit(y, reml=reml, adjusted=adjusted, start=start)


@dataclass(frozen=True, eq=False)
class ResponseSums:
    """Z′Wr by group, A′Wr and r′Wr of r = y − Q·centre, in the terms of `LinearMixedModel`.

    Any `centre` will do. A parametric bootstrap can draw these sums in place of the rows.
    """

    centre: Floats
    zy: Floats
    ay: Floats
    yy: float


@dataclass(frozen=True, eq=False)
class LinearMixedModel:
    """All that a linear mixed model needs apart from its response.

    With weights scaled to mean one, `zz` and `za` hold each group's Z′WZ and Z′WA for the widest
    factor, and `aa` is A′WA. A has the other factors' columns, and then the basis Q of X.
    """

    rows: ActiveRows
    basis: Basis
    columns: Columns  # Q′
    factors: list[Factor]
    weighted_z: list[Matrix]
    zz: Floats
    za: Floats
    aa: Floats

    @classmethod
    def of(cls, x: Matrix, weights: Floats, terms: Sequence[RandomTerm]) -> "LinearMixedModel":
        """Build the cross-products."""
        rows = ActiveRows.of(weights, allow_negative=False)
        x, w = rows.take(x, "A covariate"), rows.weights / rows.weights.mean()
        basis, factors = Basis.of(x, w), factors_of(terms, rows)
        _check_size(rows.count, basis.rank, factors)
        q = basis.factored(x)
        weighted_z = [f.groups.blocks((f.columns * w).T).T for f in factors]
        shape = (factors[0].groups.count, len(factors[0].columns))
        zz = (weighted_z[0] @ factors[0].columns.T).reshape(*shape, shape[1])
        za, aa = column_sums(weighted_z[0], q), weighted_gram(q, w)
        if factors[1:]:
            others = sparse.hstack([f.groups.blocks(f.columns.T) for f in factors[1:]], "csr")
            weighted = scale_rows(others, w).T
            za, across = np.hstack([dense(weighted_z[0] @ others), za]), column_sums(weighted, q)
            aa = np.block([[dense(weighted @ others), across], [across.T, aa]])
        return cls(rows, basis, q, factors, weighted_z, zz, za.reshape(*shape, len(aa)), aa)

    def fit(
        self,
        y: Floats,
        *,
        reml: bool = True,
        adjusted: bool = False,
        start: MixedFit | None = None,
    ) -> MixedFit:
        """Fit a response. Only a few sums over the rows are new."""
        return self.fit_sums(self.sums(y), reml=reml, adjusted=adjusted, start=start)

    def sums(self, y: Floats) -> ResponseSums:
        """All that a fit needs to know of a response."""
        y, w = self.rows.take(y, "The response"), self.rows.weights / self.unit
        # Working with least-squares residuals keeps a large mean out of the sums of squares.
        centre = self.columns @ (w * y) / self.rows.count
        residuals = y - centre @ self.columns
        weighted = w * residuals
        squares = float(weighted @ residuals)
        if squares <= 1e-26 * float((w * y) @ y):
            raise SurveyError(
                "The covariates predict the response exactly, so no variance components can be "
                "estimated. Leave out the random terms."
            )
        sums = [z @ residuals for z in self.weighted_z]
        ay = np.concatenate([*sums[1:], self.columns @ weighted])
        return ResponseSums(centre, sums[0].reshape(len(self.za), -1), ay, squares)

    def fit_sums(
        self,
        sums: ResponseSums,
        *,
        reml: bool = True,
        adjusted: bool = False,
        start: MixedFit | None = None,
    ) -> MixedFit:
        """Fit a response from its sums, at a cost that does not grow with the rows."""
        za = np.concatenate([self.za, sums.zy[:, :, None]], axis=2)
        aa = np.block([[self.aa, sums.ay[:, None]], [sums.ay, sums.yy]])
        degrees = self.rows.count - reml * self.basis.rank
        criterion = ProfiledDeviance(self.factors, self.zz, za, aa, degrees, reml)
        found = search(criterion, self._start(criterion, start), adjusted=adjusted)
        return self._report(criterion, sums.centre, *found)

    @cached_property
    def unit(self) -> float:
        """The mean weight."""
        return float(self.rows.weights.mean())

    @cached_property
    def _log_weights(self) -> float:
        return float(np.log(self.rows.weights / self.unit).sum())

    def _report(
        self,
        criterion: ProfiledDeviance,
        centre: Floats,
        state: State,
        convergence: Convergence,
        singular: bool,
    ) -> MixedFit:
        solution, root = state.solution, criterion.roots.matrix(state.parameters)
        effects, covariances = {}, {}
        for factor, span, found in zip(
            self.factors, criterion.spans, solution.effects, strict=True
        ):
            for place, transform in factor.transforms.items():
                effects[place] = factor.for_all_groups(found @ transform.T)
                half = transform @ root[span, span]
                covariances[place] = solution.variance * half @ half.T
        transform, deviance = self.basis.transform, state.deviance - self._log_weights
        return MixedFit(
            family=get_family("gaussian"),
            coefficients=transform @ (centre + solution.coefficients),
            covariance=solution.variance * transform @ solution.inverse_information @ transform.T,
            effects=tuple(effects[place] for place in sorted(effects)),
            effect_covariances=tuple(covariances[place] for place in sorted(effects)),
            residual_variance=float(solution.variance * self.unit),
            log_likelihood=-float(deviance + criterion.reml * self.basis.log_determinant) / 2,
            convergence=convergence,
            singular=singular,
            basis=self.basis,
        )

    def _start(self, criterion: ProfiledDeviance, start: MixedFit | None) -> Floats:
        covariance = np.eye(len(criterion.roots.labels)) / 2
        if start is not None and start.convergence.converged:
            variance = start.residual_variance / self.unit
            for factor, span in zip(self.factors, criterion.spans, strict=True):
                covariance[span, span] = factor.covariance_of(start.effect_covariances) / variance
        return criterion.roots.from_covariance(covariance, START_FLOOR)


def _check_size(rows: int, rank: int, factors: list[Factor]) -> None:
    if rows <= rank:
        raise SurveyError(
            f"A mixed model with {counted(rank, 'coefficient')} needs more than "
            f"{counted(rows, 'row')}. Use fewer covariates."
        )
    if any(factor.groups.count == rows for factor in factors):
        raise SurveyError(
            "Every group of a random term has one row, so its variance can't be told from that of "
            "the errors. Group more coarsely, or leave the term out."
        )
    widths = [factor.width for factor in factors]
    if sum(widths) * sum(widths[1:]) > _MOST_CROSS_PRODUCTS:
        raise SurveyError(
            f"The model has {sum(widths[1:]):,} random effects beside the {widths[0]:,} of its "
            "largest grouping, which is too many to fit. Leave out a grouping or make it coarser."
        )
