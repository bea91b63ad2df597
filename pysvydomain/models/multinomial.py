"""The weighted multinomial logit model, with the first class as the reference."""

from dataclasses import dataclass

import numpy as np

from pysvydomain.arrays import Bools, Floats, Ints, Matrix
from pysvydomain.errors import SurveyError
from pysvydomain.models.basis import Basis
from pysvydomain.models.newton import (
    Convergence,
    Point,
    downhill_step,
    invert,
    minimize,
    weighted_gram,
)
from pysvydomain.models.rows import ActiveRows, linear_predictor
from pysvydomain.models.thin import Columns


@dataclass(frozen=True, eq=False)
class MultinomialFit:
    """A fitted multinomial logit model with m classes and p columns.

    `coefficients` is p × (m − 1), zero for an aliased column. `inverse_information` is ordered by
    class, with the columns varying fastest, like `coefficients.T.ravel()`. `fitted` is n × m.
    Row k's score is w_k·kron(score_residuals_k, x_k), and a row of weight zero has no residuals.
    """

    coefficients: Floats
    inverse_information: Floats
    fitted: Floats
    score_residuals: Floats
    deviance: float
    convergence: Convergence
    basis: Basis

    @property
    def aliased(self) -> Bools:
        """Which columns were dropped as combinations of earlier ones."""
        return self.basis.aliased

    def predict(self, x: Matrix) -> Floats:
        """The probabilities of all m classes in new rows."""
        return class_probabilities(linear_predictor(x, self.coefficients))


def fit_multinomial(
    x: Matrix, codes: Ints, weights: Floats, classes: int, *, start: Floats | None = None
) -> MultinomialFit:
    """Fit a multinomial logit model to class codes in range(classes), like `nnet::multinom`.

    Weights and `start` are treated as in `fit_glm`. A class with no rows counts as separation.

    >>> weights = np.array([1.0, 2.0, 5.0])
    >>> fit_multinomial(np.ones((3, 1)), np.arange(3), weights, 3).fitted[0].round(6)
    array([0.125, 0.25 , 0.625])
    """
    rows = ActiveRows.of(weights)
    active_x = rows.take(x, "A covariate")
    chosen = class_indicators(rows.take(codes, "The response"), classes)
    basis = Basis.of(active_x, rows.weights)
    total = np.abs(rows.weights).sum()
    objective = _Deviance(basis.factored(active_x), chosen, rows.weights / total)
    cold = np.zeros((classes - 1) * basis.rank)
    starts = [cold] if start is None else [(basis.factor @ start).T.ravel(), cold]
    with np.errstate(all="ignore"):
        for guess in starts:
            point, convergence = minimize(objective, objective.at(guess))
            if convergence.converged:
                break
    coefficients = basis.transform @ point.coefficients.reshape(classes - 1, -1).T
    transform = np.kron(np.eye(classes - 1), basis.transform)
    return MultinomialFit(
        coefficients=coefficients,
        inverse_information=transform @ invert(objective.information(point)) @ transform.T / total,
        fitted=class_probabilities(linear_predictor(x, coefficients)),
        score_residuals=rows.spread((chosen - point.mu)[1:].T),
        deviance=float(point.loss * total),
        convergence=convergence,
        basis=basis,
    )


def class_indicators(codes: Floats, classes: int) -> Floats:
    """The classes × rows matrix with a one for each row's class."""
    if classes < 2:
        raise SurveyError(
            f"A multinomial model needs a response with two or more classes, not {classes}. "
            "Check the response and the subset."
        )
    chosen = codes == np.arange(classes)[:, None]
    if chosen.sum() != len(codes):
        raise SurveyError(
            f"A multinomial response must be coded from 0 to {classes - 1} in every row that has "
            "weight. Leave out the rows where it is missing."
        )
    return chosen.astype(float)


def softmax(eta: Floats) -> tuple[Floats, Floats]:
    """From (m − 1) × n logits, the m × n probabilities and log(1 + Σ exp η) for each row."""
    top = eta.max(axis=0, initial=0.0)
    shares = np.empty((len(eta) + 1, eta.shape[1]))
    np.negative(top, out=shares[0])
    np.subtract(eta, top, out=shares[1:])
    sums = np.exp(shares, out=shares).sum(axis=0)
    shares /= sums
    return shares, top + np.log(sums)


def class_probabilities(eta: Floats) -> Floats:
    """The n × m probabilities of n × (m − 1) logits."""
    with np.errstate(invalid="ignore"):
        return softmax(np.ascontiguousarray(eta.T))[0].T


@dataclass(frozen=True, eq=False)
class _Deviance:
    """The deviance on orthonormal columns, with weights whose sizes add up to one."""

    columns: Columns
    chosen: Floats
    weights: Floats

    def at(self, coefficients: Floats) -> Point:
        eta = self.shift(coefficients)
        mu, normalizer = softmax(eta)
        loss = 2 * float(self.weights @ (normalizer - (self.chosen[1:] * eta).sum(axis=0)))
        return Point(coefficients, eta, mu, loss if np.isfinite(loss) else np.inf)

    def information(self, point: Point) -> Floats:
        """Σ w·(diag(π) − ππ′) ⊗ xx′ (Agresti 2013, section 8.1.4)."""
        mu, rank = point.mu[1:], len(self.columns)
        blocks = np.empty((len(mu), rank, len(mu), rank))
        for i in range(len(mu)):
            for j in range(i + 1):
                working = self.weights * mu[i] * ((i == j) - mu[j])
                blocks[i, :, j] = blocks[j, :, i] = weighted_gram(self.columns, working)
        return blocks.reshape(len(mu) * rank, len(mu) * rank)

    def step(self, point: Point) -> tuple[Floats, float]:
        score = (self.columns @ (self.weights * (self.chosen[1:] - point.mu[1:])).T).T.ravel()
        information = self.information(point)
        # The ridge stops rounding errors from driving classes whose probabilities have vanished.
        step = downhill_step(information + 1e-15 * np.eye(len(score)), score)
        return step, abs(float(step @ score))

    def shift(self, step: Floats) -> Floats:
        return step.reshape(len(self.chosen) - 1, -1) @ self.columns

    def harm(self, shift: Floats) -> float:
        own = (self.chosen[1:] * shift).sum(axis=0)
        return float((shift.max(axis=0, initial=0.0) - own).max())
