"""Weighted covariances and correlations in all domains at once."""

from collections.abc import Iterator, Sequence

import numpy as np

from pysvydomain.arrays import Floats, divide
from pysvydomain.design.outcomes import Outcome
from pysvydomain.groups import Groups
from pysvydomain.variance.influence import Influence
from pysvydomain.variance.replicates import ReplicateWeights
from pysvydomain.variance.statistic import Statistic


def covariances(y: Outcome, x: Outcome, weights: Floats, domains: Groups) -> Statistic:
    """n/(n − 1) times the weighted mean of the products of deviations, where n counts rows."""
    n, sizes = domains.where(weights != 0).sizes, domains.sum(weights)
    factors = divide(n, np.maximum(n - 1, 0))

    def products() -> Floats:
        return _deviations(y, weights, domains) * _deviations(x, weights, domains)

    means = divide(domains.sum(products(), weights), sizes)

    def influences() -> Iterator[Influence]:
        residuals = products() - domains.expand(np.nan_to_num(means))
        yield Influence.within(domains, weights * residuals * domains.expand(divide(1, sizes, 0.0)))

    def replicate(replicates: ReplicateWeights) -> Floats:
        return _replicated([y, x], [(0, 1)], weights, domains, replicates)[0]

    return Statistic(means, influences, replicate).times(factors)


def correlations(y: Outcome, x: Outcome, weights: Floats, domains: Groups) -> Statistic:
    """Pearson's r. With standardized u and v, its influence is u v − r (u² + v²) / 2."""
    sizes = domains.sum(weights)

    def standardized(outcome: Outcome) -> tuple[Floats, Floats]:
        deviations = _deviations(outcome, weights, domains)
        variances = divide(domains.sum(deviations**2, weights), sizes)
        inverse = 1 / np.sqrt(np.where(variances > 0, variances, np.nan))
        return deviations * domains.expand(np.nan_to_num(inverse)), variances

    (u, first), (v, second) = standardized(y), standardized(x)
    r = np.where((first > 0) & (second > 0), divide(domains.sum(u * v, weights), sizes), np.nan)
    # Rounding can take a perfect correlation past 1.
    r = np.where(np.abs(np.abs(r) - 1) < 1e-14, np.sign(r), r)

    def influences() -> Iterator[Influence]:
        (u, _), (v, _) = standardized(y), standardized(x)
        values = u * v - domains.expand(np.nan_to_num(r)) * (u**2 + v**2) / 2
        yield Influence.within(domains, weights * values * domains.expand(divide(1, sizes, 0.0)))

    def replicate(replicates: ReplicateWeights) -> Floats:
        yx, yy, xx = _replicated([y, x], [(0, 1), (0, 0), (1, 1)], weights, domains, replicates)
        # A replicate that leaves a variable constant has only rounding errors for a variance.
        varies = (yy > 1e-12 * np.abs(first)) & (xx > 1e-12 * np.abs(second))
        return yx / np.sqrt(np.where(varies & ~np.isnan(r), yy * xx, np.nan))

    return Statistic(r, influences, replicate)


def _deviations(y: Outcome, weights: Floats, domains: Groups) -> Floats:
    """From the domain's mean. A value of the domain goes first, so a constant gives exactly 0."""
    values = y.values()
    values = values - domains.expand(domains.where(weights != 0).pick(values))
    return values - domains.expand(divide(domains.sum(values, weights), domains.sum(weights), 0.0))


def _replicated(
    outcomes: Sequence[Outcome],
    pairs: Sequence[tuple[int, int]],
    weights: Floats,
    domains: Groups,
    replicates: ReplicateWeights,
) -> list[Floats]:
    """For each pair, the R × D mean products about each replicate's own means."""
    centred = [_deviations(y, weights, domains) for y in outcomes]
    columns = [*centred, *(centred[i] * centred[j] for i, j in pairs), np.ones(len(weights))]
    sums = replicates.sum(domains, np.column_stack(columns))
    means = np.moveaxis(divide(sums[:, :, :-1], sums[:, :, -1:]), 2, 0)
    return [means[len(centred) + k] - means[i] * means[j] for k, (i, j) in enumerate(pairs)]
