"""Newton's method with step halving, for the deviance of a model with fixed effects only."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pysvydomain.arrays import Floats
from pysvydomain.models.thin import Columns, ThinColumns

MAX_ITERATIONS = 100
_MAX_HALVINGS = 50
# Expected gains, as shares of the objective's scale.
_SMALL = 1e-7
_TOO_SMALL_TO_VERIFY = 1e-10
_NEGLIGIBLE = 1e-12
_ROUNDING = 1e-24


@dataclass(frozen=True)
class Convergence:
    """How a search ended.

    `separated` means that the likelihood keeps rising as some coefficients go to infinity. The
    fitted means have then reached their limits, but those coefficients mean nothing, and
    `converged` is false.
    """

    converged: bool
    iterations: int
    separated: bool = False


@dataclass(frozen=True, eq=False)
class Point:
    """A model at some coefficients. `loss` is infinite where the means are impossible."""

    coefficients: Floats
    eta: Floats
    mu: Floats
    loss: float


class Objective(Protocol):
    """A deviance to minimize."""

    def at(self, coefficients: Floats) -> Point:
        """Evaluate the model."""

    def step(self, point: Point) -> tuple[Floats, float]:
        """Newton's step, and the gain that it promises as a share of the objective's scale."""

    def shift(self, step: Floats) -> Floats:
        """What a step adds to the linear predictors."""

    def harm(self, shift: Floats) -> float:
        """The furthest that a shift moves any row in a direction that can't be kept up for ever."""


def minimize(objective: Objective, point: Point) -> tuple[Point, Convergence]:
    """Take Newton steps from a valid point until they gain nothing."""
    escape, longest = None, 0.0
    for iteration in range(1, MAX_ITERATIONS + 1):
        step, gain = objective.step(point)
        settled = False
        if gain <= _SMALL:
            shift = objective.shift(step)
            reach = np.abs(shift).max()
            if reach <= 1e-3:
                escape, longest = None, 0.0
            elif objective.harm(shift) <= 1e-6 * reach:
                # A long step that harms no row proves separation (Albert and Anderson 1984).
                # Once rounding rules the curvature, the direction holds but the length does not.
                longest = max(longest, reach)
                escape = step * (longest / reach)
            if gain <= _NEGLIGIBLE:
                if escape is not None:
                    break
                settled = gain <= _ROUNDING or reach <= 1e-6 * np.abs(point.eta).max()
        better = _halve(objective, point, step, trusted=gain <= _TOO_SMALL_TO_VERIFY)
        if settled:
            return better or point, Convergence(True, iteration)
        if better is None:
            break
        point = better
    if escape is not None:
        point = _follow(objective, point, escape)
    return point, Convergence(False, iteration, separated=escape is not None)


def _follow(objective: Objective, point: Point, escape: Floats) -> Point:
    """Go on along a separating direction whose curvature is lost in rounding."""
    for doublings in range(_MAX_HALVINGS):
        trial = objective.at(point.coefficients + escape * 2.0**doublings)
        if not trial.loss < point.loss - _NEGLIGIBLE:
            break
        point = trial
    return point


def _halve(objective: Objective, point: Point, step: Floats, trusted: bool) -> Point | None:
    """Shorten a step until the loss falls, or only until it is valid if the step is trusted."""
    limit = point.loss + 1e-9 * (1 + abs(point.loss)) if trusted else point.loss
    for halvings in range(_MAX_HALVINGS):
        trial = objective.at(point.coefficients + step / 2**halvings)
        if trial.loss < limit:
            return trial
    return None


def is_positive_definite(matrix: Floats) -> bool:
    """Whether a symmetric matrix has a Cholesky factor."""
    try:
        return bool(np.isfinite(np.linalg.cholesky(matrix)).all())
    except np.linalg.LinAlgError:
        return False


def downhill_step(information: Floats, score: Floats) -> Floats:
    """Solve information·step = score, turning any negative curvature so that the step descends."""
    if is_positive_definite(information):
        return invert(information) @ score
    if not np.isfinite(information).all():
        return np.full(len(score), np.nan)
    values, vectors = np.linalg.eigh(information)
    values = np.abs(values)
    return vectors @ (score @ vectors / np.maximum(values, 1e-15 * values.max() + 1e-300))


def pseudo_inverse(information: Floats) -> Floats:
    """A generalized inverse that does not depend on the parameters' units."""
    # A correlation has no information where its variance is zero.
    sizes = np.sqrt(np.maximum(np.diag(information), 0.0))
    scales = np.outer(*[np.where(sizes > 0, sizes, np.inf)] * 2)
    return np.linalg.pinv(information / scales, 1e-10, hermitian=True) / scales


def invert(information: Floats) -> Floats:
    """The inverse, or missing values if there is none."""
    try:
        return np.linalg.inv(information)
    except np.linalg.LinAlgError:
        return np.full(information.shape, np.nan)


def weighted_gram(columns: Columns, weights: Floats) -> Floats:
    """Q′WQ from Q′, in runs of rows that fit the processor's cache."""
    if isinstance(columns, ThinColumns):
        return columns.gram(weights)
    gram = np.zeros((len(columns), len(columns)))
    if len(columns) <= 16 and len(weights) >= 20_000:
        # For few columns, one triangle row by row is faster than BLAS's whole matrix product.
        for start in range(0, len(weights), 10_000):
            run, some = columns[:, start : start + 10_000], weights[start : start + 10_000]
            for j, column in enumerate(run):
                gram[j, j:] += run[j:] @ (column * some)
        return gram + np.triu(gram, 1).T
    for start in range(0, len(weights), 4096):
        run = columns[:, start : start + 4096]
        gram += (run * weights[start : start + 4096]) @ run.T
    return gram
