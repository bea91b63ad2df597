"""Weighted generalized linear models (McCullagh and Nelder 1989, section 2.5)."""

from dataclasses import dataclass, replace

import numpy as np

from pysvydomain.arrays import Bools, Floats, Matrix
from pysvydomain.errors import ConvergenceError
from pysvydomain.models.basis import Basis
from pysvydomain.models.families import Family
from pysvydomain.models.newton import (
    Convergence,
    Point,
    downhill_step,
    invert,
    is_positive_definite,
    minimize,
    weighted_gram,
)
from pysvydomain.models.rows import ActiveRows, linear_predictor
from pysvydomain.models.thin import Columns, ThinColumns, sparse_if_thin

# From this many rows on, a search starts from the fit to one row in so many. A prime step
# seldom falls in with a pattern of the rows.
PILOT_FROM, _PILOT_STEP = 50_000, 23


@dataclass(frozen=True, eq=False)
class GlmFit:
    """A fitted generalized linear model.

    An aliased column has zero for its coefficient and in its row and column of
    `inverse_information`, which is (X′·diag(working_weights)·X)⁻¹ with no dispersion.
    Row k's score is w_k·score_residuals_k·x_k. A row of weight zero has a fitted value, but zero
    for its residual and working weight. The information and deviance use the weights as given.
    """

    family: Family
    coefficients: Floats
    inverse_information: Floats
    linear_predictor: Floats
    fitted: Floats
    score_residuals: Floats
    working_weights: Floats
    deviance: float
    convergence: Convergence
    basis: Basis

    @property
    def aliased(self) -> Bools:
        """Which columns were dropped as combinations of earlier ones."""
        return self.basis.aliased

    def predict(self, x: Matrix, offset: Floats | None = None) -> Floats:
        """The means of new rows. `basis.estimable(x)` tells which can be trusted."""
        return self.family.mean(linear_predictor(x, self.coefficients, offset))


def fit_glm(
    x: Matrix,
    y: Floats,
    weights: Floats,
    family: Family,
    *,
    offset: Floats | None = None,
    start: Floats | None = None,
) -> GlmFit:
    """Solve the weighted score equations of a generalized linear model, like R's `glm.fit`.

    Weights may be negative. A row of weight zero takes no part and may hold missing values.
    `start` takes the coefficients of an earlier fit, and only saves time.

    >>> from pysvydomain.models.families import get_family
    >>> y, weights = np.array([1.0, 0.0, 0.0]), np.array([1.0, 1.0, 2.0])
    >>> fit_glm(np.ones((3, 1)), y, weights, get_family("binomial")).fitted.round(6)
    array([0.25, 0.25, 0.25])
    """
    rows = ActiveRows.of(weights)
    active_x, y = rows.take(x, "A covariate"), rows.take(y, "The response")
    family.check_response(y)
    if (thin := sparse_if_thin(active_x)) is not None:
        active_x = thin
    basis = Basis.of(active_x, rows.weights)
    columns = basis.factored(active_x)
    stays_thin = isinstance(columns, ThinColumns)
    total = np.abs(rows.weights).sum()
    shift = 0.0 if offset is None else rows.take(offset, "The offset")
    objective = _Deviance(columns, y, rows.weights / total, shift, family)
    # Trial steps may overflow or leave the link's range. They get an infinite loss.
    with np.errstate(all="ignore"):
        first = None if start is None else basis.factor @ start
        point, convergence = _search(objective, first)
        if stays_thin and not (convergence.converged or convergence.separated):
            # Orthonormal columns keep more digits, which may tell what went wrong.
            objective = replace(objective, columns=basis.columns(active_x))
            point, convergence = _search(objective, first)
        ratio, working = objective.scoring(point)
        inverse = invert(objective.gram(objective.weights * working)) / total
        deviance = rows.weights @ family.distribution.deviances(y, point.mu)
    coefficients = basis.transform @ point.coefficients
    eta = point.eta if rows.mask.all() else linear_predictor(x, coefficients, offset)
    return GlmFit(
        family=family,
        coefficients=coefficients,
        inverse_information=basis.transform @ inverse @ basis.transform.T,
        linear_predictor=eta,
        fitted=point.mu if rows.mask.all() else family.mean(eta),
        score_residuals=rows.spread(ratio * (y - point.mu)),
        working_weights=rows.spread(rows.weights * working),
        deviance=float(deviance),
        convergence=convergence,
        basis=basis,
    )


@dataclass(frozen=True, eq=False)
class _Deviance:
    """The deviance on orthonormal columns, with weights whose sizes add up to one."""

    columns: Columns
    y: Floats
    weights: Floats
    offset: Floats | float
    family: Family

    def at(self, coefficients: Floats) -> Point:
        link, law = self.family.link, self.family.distribution
        eta = coefficients @ self.columns + self.offset
        mu = link.mean(eta)
        loss = float(self.weights @ self.family.losses(self.y, eta, mu))
        valid = np.isfinite(loss) and law.low < mu.min() and mu.max() < law.high
        if link.needs_positive_predictor:
            valid = valid and eta.min() > 0
        return Point(coefficients, eta, mu, loss if valid else np.inf)

    def gram(self, weights: Floats) -> Floats:
        return weighted_gram(self.columns, weights)

    def scoring(self, point: Point) -> tuple[Floats | float, Floats]:
        """μ′/V(μ), which turns a residual into a score, and the expected information μ′²/V(μ)."""
        slope = self.family.link.slope(point.eta, point.mu)
        if self.family.canonical and self.family.distribution.discrete:
            return 1.0, slope
        ratio = slope / self.family.distribution.variance(point.mu)
        return ratio, ratio * slope

    def step(self, point: Point) -> tuple[Floats, float]:
        ratio, working = self.scoring(point)
        residuals = ratio * (self.y - point.mu)
        score = self.columns @ (self.weights * residuals)
        information = None
        if not self.family.canonical:
            bend = self.family.link.bend(point.eta, point.mu)
            bend = bend - ratio * self.family.distribution.variance_slope(point.mu)
            information = self.gram(self.weights * (working - residuals * bend))
        # Far from the solution the observed information misleads, and Fisher scoring takes over.
        if information is None or not is_positive_definite(information):
            information = self.gram(self.weights * working)
        step = downhill_step(information, score)
        return step, abs(float(step @ score)) / self._scale(point, working)

    def _scale(self, point: Point, working: Floats) -> float:
        """The size of the deviance, kept above zero for a perfect fit."""
        law = self.family.distribution
        if law.name == "binomial":
            return 1.0
        if law.name == "poisson":
            return float(np.abs(self.weights) @ self.y) or 1.0
        rounding = 1e-4 * float(np.abs(self.weights) @ (working * point.eta**2))
        return abs(point.loss) + rounding or 1.0

    def shift(self, step: Floats) -> Floats:
        return step @ self.columns

    def harm(self, shift: Floats) -> float:
        law = self.family.distribution
        if not law.discrete:
            return np.inf
        rising = np.max(shift, where=self.y < law.high, initial=0.0)
        return float(max(rising, -np.min(shift, where=self.y > law.low, initial=0.0)))

    def regress(self, mu: Floats, y: Floats) -> Point:
        """One round of iteratively reweighted least squares from a guess at the means."""
        eta = self.family.link.predictor(mu)
        ratio, working = self.scoring(Point(np.empty(0), eta, mu, np.inf))
        sizes = np.abs(self.weights)
        target = self.columns @ (sizes * (working * (eta - self.offset) + ratio * (y - mu)))
        return self.at(downhill_step(self.gram(sizes * working), target))


def _search(objective: _Deviance, start: Floats | None) -> tuple[Point, Convergence]:
    """Search from the warm start, and afresh if there is none or it leads nowhere."""
    start = _pilot(objective) if start is None else start
    if start is not None and np.isfinite((point := objective.at(start)).loss):
        point, convergence = minimize(objective, point)
        if convergence.converged:
            return point, convergence
    return minimize(objective, _cold_start(objective))


def _pilot(objective: _Deviance) -> Floats | None:
    """The fit to a few rows of a large sample, which saves steps if there is only one maximum."""
    columns, weights, offset = objective.columns, objective.weights, objective.offset
    if len(weights) < PILOT_FROM or isinstance(columns, ThinColumns):
        return None
    if not (objective.family.canonical and objective.family.distribution.discrete):
        return None
    if weights.min() < 0:
        return None
    rows = slice(None, None, _PILOT_STEP)
    few = _Deviance(
        np.ascontiguousarray(columns[:, rows]),
        objective.y[rows].copy(),
        weights[rows] / weights[rows].sum(),
        offset[rows] if isinstance(offset, np.ndarray) else offset,
        objective.family,
    )
    # The columns are orthonormal in all rows. These rows must show each direction nearly as well.
    if not is_positive_definite(few.gram(few.weights) - np.eye(len(columns)) / 2):
        return None
    point, convergence = minimize(few, _cold_start(few))
    return point.coefficients if convergence.converged else None


def _cold_start(objective: _Deviance) -> Point:
    """Start near the responses or, if that gives impossible means, near their average."""
    family, y = objective.family, objective.y
    average = float(np.abs(objective.weights) @ y)
    if family.distribution.name == "binomial":
        guess = (y + 0.5) / 2
    elif family.distribution.name == "poisson":
        guess = y + 0.1 * (average or 1.0)
    else:
        guess = np.where(np.isfinite(family.link.predictor(y)), y, np.abs(y).mean())
    point = objective.regress(guess, y)
    if np.isinf(point.loss):
        level = np.full(len(y), np.abs(objective.weights) @ guess)
        point = objective.regress(level, level)
    if np.isinf(point.loss):
        raise ConvergenceError(
            f"No coefficients were found that give possible means for the {family.name} family "
            f"with the {family.link.name} link. Add an intercept or choose another link."
        )
    return point
