"""The indicators' linearized variables (Deville 1999; Osier 2009)."""

from dataclasses import dataclass

import numpy as np

from pysvydomain.arrays import Floats, divide
from pysvydomain.domain.indicators.choice import POWERS
from pysvydomain.domain.indicators.definitions import Incomes, shortfalls
from pysvydomain.groups import Groups


@dataclass(frozen=True, eq=False)
class Linearized:
    """To first order, an indicator errs as the mean of `variable` plus `slopes` × the threshold."""

    variable: Floats
    slopes: Floats | None = None


def linearize(kind: str, incomes: Incomes, sample: Incomes, threshold: float) -> Linearized:
    """For any named indicator but the median. Densities are estimated from the `sample`."""
    y, expand = incomes.values, incomes.domains.expand
    if kind == "mean":
        return Linearized(y)
    if kind == "gini":
        # One plus the coefficient is the mean of the larger of two incomes, over the mean.
        mean = incomes.mean()
        larger = y * incomes.cumulated(np.ones(len(y))) - incomes.cumulated(y)
        return Linearized((2 * larger - expand(1 + incomes.gini()) * y) * expand(divide(1.0, mean)))
    if kind == "quintile_share":
        low, high = (expand(incomes.quantile(p)) for p in (0.2, 0.8))
        bottom, top = incomes.fifths()
        change = np.maximum(y - high, 0) - expand(divide(top, bottom)) * np.minimum(y - low, 0)
        return Linearized(change * expand(divide(1.0, bottom)))
    if kind == "median_poverty_gap":
        middle = incomes.median_of_poor(threshold)
        sparsity = divide(1.0, density(sample, middle) * threshold)
        variable = ((y <= expand(middle)) - (y < threshold) / 2) * expand(sparsity)
        return Linearized(
            variable, middle / threshold**2 - density(sample, threshold) * sparsity / 2
        )
    power = POWERS[kind]
    if power == 0:
        slopes = density(sample, threshold)
    else:
        slopes = incomes.average(power * shortfalls(y, threshold, power - 1) * y / threshold**2)
    return Linearized(shortfalls(y, threshold, power), slopes)


def density(sample: Incomes, at: Floats | float) -> Floats:
    """Each domain's Gaussian kernel density at one value, with Silverman's bandwidth."""
    domains = sample.domains
    # A density must be positive, which negative weights would not ensure.
    if (sample.weights < 0).any():
        sample = sample.reweighted(np.abs(sample.weights))
    spread = _spread(sample)
    if not (spread[domains.sizes > 0] > 0).all():
        pooled = Incomes(sample.values, sample.weights, Groups(np.minimum(domains.codes, 0), 1))
        spread = np.where(spread > 0, spread, _spread(pooled))
    inverse = divide(domains.sizes**0.2, 0.9 * spread)
    distances = (sample.values - domains.expand(at + np.zeros(domains.count))) * domains.expand(
        inverse
    )
    return sample.average(np.exp(-np.minimum(distances**2, 1e3) / 2)) * inverse / np.sqrt(2 * np.pi)


def _spread(sample: Incomes) -> Floats:
    deviation = np.sqrt(sample.average((sample.values - sample.domains.expand(sample.mean())) ** 2))
    quartiles = (sample.quantile(0.75) - sample.quantile(0.25)) / 1.34
    varies = sample.quantile(1.0) > sample.quantile(0.0)
    return np.where(quartiles > 0, np.minimum(deviation, quartiles), deviation * varies)
