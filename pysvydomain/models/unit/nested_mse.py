"""The MSE of nested-error predictors (Prasad and Rao 1990; You and Rao 2002)."""

import numpy as np

from pysvydomain.arrays import Floats
from pysvydomain.models.unit.nested import NestedError, NestedFit
from pysvydomain.models.unit.noise import covariance_root


def coefficient_covariance(model: NestedError, fit: NestedFit) -> Floats:
    """Of β given the variances: with weights a sandwich, and zero for an aliased column."""
    return model.basis.transform @ _coefficient_errors(model, fit)[0] @ model.basis.transform.T


def nested_mse(
    model: NestedError, fit: NestedFit, x: Floats, loads: Floats, unseen: Floats
) -> tuple[Floats, Floats]:
    """The MSE in predicting x′β + load·u + the sum of `unseen` new errors, in each area.

    Also F, for which F·F′ is the part that comes from the error in β.
    """
    area, residual, sampled = fit.area_variance, fit.residual_variance, model.sampled
    gamma, delta = fit.shrinkage, np.zeros(model.count)
    delta[sampled] = 1 / model.weighted.effective_sizes
    of_beta, with_effects = _coefficient_errors(model, fit)
    contrasts = x @ model.basis.transform
    contrasts[sampled] -= (loads * gamma)[sampled, None] * model.weighted.x.means
    factor = contrasts @ covariance_root(of_beta)
    g2 = (factor**2).sum(axis=1)
    g2[sampled] += 2 * loads[sampled] * (contrasts[sampled] * with_effects).sum(axis=1)

    of_variances, bias = _variance_errors(model, fit)
    turn = np.array([residual, -area])
    g3 = np.zeros(model.count)
    g3[sampled] = delta[sampled] ** 2 / (area + residual * delta[sampled]) ** 3
    g3 *= turn @ of_variances @ turn
    # At the estimated variances, g1 is too small by g3 and off by their bias.
    g1 = (1 - gamma) * area + g3 - bias[0] * (1 - gamma) ** 2 - bias[1] * gamma**2 * delta
    return loads**2 * (np.maximum(g1, 0) + g3) + g2 + (residual - bias[1]) * unseen, factor


def _coefficient_errors(model: NestedError, fit: NestedFit) -> tuple[Floats, Floats]:
    """In the basis: the covariance of β, and its covariance with each sampled effect's error.

    The second is zero without weights (Torabi and Rao 2010).
    """
    rows, gamma = model.weighted, fit.shrinkage[model.sampled]
    x, kept = rows.x, (1 - gamma)[:, None] * rows.x.means
    inverse = np.linalg.inv(x.within + (x.sizes[:, None] * kept).T @ x.means)
    if rows.weights is None:
        return fit.residual_variance * inverse, np.zeros(kept.shape)
    # A row's score is w·(x − x̄ + kept), and these are the scores' cross-products.
    (sums, products), totals = rows.with_squared_weights, x.sizes[:, None] * kept
    both = sums.T @ kept
    scores = products + both + both.T + totals.T / rows.effective_sizes @ totals
    middle = fit.residual_variance * scores + fit.area_variance * totals.T @ totals
    cross = sums * (gamma / x.sizes)[:, None]
    return inverse @ middle @ inverse, fit.residual_variance * cross @ inverse


def _variance_errors(model: NestedError, fit: NestedFit) -> tuple[Floats, Floats]:
    """The covariance and the bias of the estimates of (σu², σe²) (Datta and Lahiri 2000)."""
    area, residual, x = float(fit.area_variance), float(fit.residual_variance), model.plain.x
    if model.method == "moments":
        return model.plain.moment_covariance(area, residual), np.zeros(2)
    n, inverse = x.sizes, 1 / (residual + x.sizes * area)
    both = n @ inverse**2
    own = n**2 @ inverse**2, ((n - 1) / residual**2 + inverse**2).sum()
    covariance = 2 * np.linalg.inv([[own[0], both], [both, own[1]]])
    # The mean of the score that the method sets to zero.
    score = np.zeros(2)
    if model.method == "adjusted":
        score = np.array([1 / area, -1 / residual]) / 2
    elif model.method == "ML":
        sums = x.between(np.array([n * inverse, (n * inverse) ** 2, n * inverse**2]))
        of_beta = np.linalg.inv(x.within / residual + sums[0])
        slopes = np.array([sums[1], sums[2] + x.within / residual**2])
        score = -(slopes * of_beta).sum(axis=(1, 2)) / 2
    return covariance, covariance @ score
