"""Cumulative link models, P(Y ≤ k) = F(ζ_k − x′β − offset) (McCullagh 1980)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysvydomain.arrays import Bools, Floats, Ints, Matrix
from pysvydomain.errors import SurveyError
from pysvydomain.models.basis import Basis
from pysvydomain.models.latent import Latent
from pysvydomain.models.newton import (
    Convergence,
    Point,
    downhill_step,
    invert,
    minimize,
    weighted_gram,
)
from pysvydomain.models.rows import ActiveRows
from pysvydomain.models.thin import Columns, ThinColumns


@dataclass(frozen=True, eq=False)
class OrdinalFit:
    """A fitted cumulative link model.

    `coefficients` holds the slopes, zero for an aliased column, and then the cut points.
    `inverse_information` inverts the observed information. `transform` leads to the coefficients
    from those on well-conditioned columns. Row k's score is w_k times `score_residuals` for
    (x_k′β, ζ_1, ζ_2, ...), which are zero in a row of weight zero.
    """

    coefficients: Floats
    inverse_information: Floats
    score_residuals: Floats
    deviance: float
    convergence: Convergence
    basis: Basis
    transform: Floats


def fit_ordinal(
    x: Matrix,
    codes: Ints,
    weights: Floats,
    classes: int,
    law: Latent,
    *,
    offset: Floats | None = None,
    start: Floats | None = None,
) -> OrdinalFit:
    """Fit class codes in range(classes). Column 0 of `x` is the intercept, which gets no slope.

    Weights and `start` are treated as in `fit_glm`.
    """
    rows = ActiveRows.of(weights)
    active_x, codes = rows.take(x, "A covariate"), rows.select(codes)
    total = np.abs(rows.weights).sum()
    shares = np.bincount(codes, rows.weights, classes)
    if not (shares > 0).all():
        raise SurveyError(
            "A level of the response has no weight, so its cut points can't be told apart. "
            "Merge it with a neighbour."
        )
    basis = Basis.of(active_x, rows.weights)
    shift = np.zeros(1) if offset is None else rows.take(offset, "The offset")
    q = basis.factored(active_x)
    slopes = ThinColumns(q.x, q.transform[:, 1:]) if isinstance(q, ThinColumns) else q[1:]
    objective = _Deviance(slopes, codes, rows.weights / total, shift, law)
    # Those columns are centred, and the cut points take up the difference.
    transform = np.block(
        [
            [basis.transform[1:, 1:], np.zeros((x.shape[1] - 1, classes - 1))],
            [-np.tile(basis.transform[0, 1:], (classes - 1, 1)), np.eye(classes - 1)],
        ]
    )
    cuts = law.quantile(np.cumsum(shares)[:-1] / shares.sum()) + shift.mean()
    starts = [np.r_[np.zeros(basis.rank - 1), cuts]]
    if start is not None:
        centred = basis.factor[:, 1:] @ start[: x.shape[1] - 1]
        warm = start[x.shape[1] - 1 :] - centred[0] * basis.transform[0, 0]
        starts.insert(0, np.r_[centred[1:], warm])
    with np.errstate(all="ignore"):
        for guess in starts:
            point, convergence = minimize(objective, objective.at(guess))
            if convergence.converged:
                break
        (upper, lower), information = objective.derivatives(point)
    return OrdinalFit(
        coefficients=transform @ point.coefficients,
        inverse_information=transform @ invert(information) @ transform.T / total,
        score_residuals=rows.spread(
            np.column_stack([lower - upper, objective.at_cuts(upper, -lower)])
        ),
        deviance=float(point.loss * total),
        convergence=convergence,
        basis=basis,
        transform=transform,
    )


@dataclass(frozen=True, eq=False)
class _Deviance:
    """The deviance on orthonormal columns, with weights whose sizes add up to one.

    A point's `eta` holds the upper and the lower limit of each row's latent error, with zero for
    an infinite one, and its `mu` the probability of the row's own class.
    """

    columns: Columns
    codes: Ints
    weights: Floats
    offset: Floats
    law: Latent

    @cached_property
    def finite(self) -> Bools:
        return np.array([self.codes < self.codes.max(), self.codes > 0])

    def at(self, coefficients: Floats) -> Point:
        finite = self.finite
        limits = self.shift(coefficients) - finite * self.offset
        mu = self.law.between(*np.where(finite, limits, [[np.inf], [-np.inf]])[::-1])
        loss = -2 * float(self.weights @ np.log(mu))
        return Point(coefficients, limits, mu, loss if np.isfinite(loss) else np.inf)

    def derivatives(self, point: Point) -> tuple[Floats, Floats]:
        """The densities at the two limits over the probability, and the observed information."""
        ratios = self.finite * self.law.density(point.eta) / point.mu
        (upper, lower), bends = ratios, ratios * self.law.bend(point.eta)
        # Minus the second derivatives of log μ in the upper limit, the lower one, and both.
        high, low, mixed = self.weights * [upper**2 - bends[0], lower**2 + bends[1], -upper * lower]
        cross = -(self.columns @ self.at_cuts(high + mixed, low + mixed))
        beside = np.diag(np.bincount(self.codes, mixed)[1:-1], 1)
        slopes = weighted_gram(self.columns, high + low + 2 * mixed)
        among_cuts = np.diag(self._by_cut(high, low)) + beside + beside.T
        return ratios, np.block([[slopes, cross], [cross.T, among_cuts]])

    def step(self, point: Point) -> tuple[Floats, float]:
        ratios, information = self.derivatives(point)
        upper, lower = self.weights * ratios
        score = np.r_[self.columns @ (lower - upper), self._by_cut(upper, -lower)]
        step = downhill_step(information, score)
        return step, abs(float(step @ score))

    def shift(self, step: Floats) -> Floats:
        rank = len(self.columns)
        cuts = np.r_[0.0, step[rank:], 0.0]
        return self.finite * (cuts[[self.codes + 1, self.codes]] - step[:rank] @ self.columns)

    def harm(self, shift: Floats) -> float:
        return float(max(-shift[0].min(), shift[1].max()))

    def at_cuts(self, at_upper: Floats, at_lower: Floats) -> Floats:
        """Rows × cut points: each row's two values, in the columns of its limits."""
        rows = np.arange(len(self.codes))
        placed = np.zeros((len(rows), self.codes.max() + 2))
        placed[rows, self.codes + 1], placed[rows, self.codes] = at_upper, at_lower
        return placed[:, 1:-1]

    def _by_cut(self, at_upper: Floats, at_lower: Floats) -> Floats:
        """For each cut point, the sum over the rows that have it as their upper or lower limit."""
        upper, lower = np.bincount(self.codes, at_upper), np.bincount(self.codes, at_lower)
        return np.add(upper[:-1], lower[1:], dtype=float)
