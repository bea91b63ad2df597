"""Weighted totals, means and ratios in all domains at once."""

from collections.abc import Iterator, Sequence

import numpy as np

from pysvydomain.arrays import Floats, divide
from pysvydomain.design.outcomes import Outcome
from pysvydomain.groups import Groups
from pysvydomain.variance.influence import Influence
from pysvydomain.variance.replicates import ReplicateWeights
from pysvydomain.variance.statistic import Statistic

# How many outcomes are summed over the replicates in one pass.
OUTCOMES_AT_ONCE = 8


def totals(outcomes: Sequence[Outcome], weights: Floats, domains: Groups) -> Statistic:
    """Horvitz–Thompson totals (Lehtonen and Veijanen 2009, eq. 1)."""
    return Statistic(
        np.concatenate([domains.sum(y.values(), weights) for y in outcomes]),
        lambda: (Influence.within(domains, weights * y.values()) for y in outcomes),
        lambda replicates: np.hstack(list(_replicate_totals(outcomes, replicates, domains))),
    )


def ratios(
    outcomes: Sequence[Outcome], denominator: Outcome, weights: Floats, domains: Groups
) -> Statistic:
    """Ratios of totals (Lehtonen and Veijanen 2009, section 4.3.1); means if over `ones`."""
    x = denominator.values()
    of_ones = x.strides == (0,) and bool((x[:1] == 1).all())
    sizes = domains.sum(weights) if of_ones else domains.sum(x, weights)
    estimates = [divide(domains.sum(y.values(), weights), sizes) for y in outcomes]

    def influences() -> Iterator[Influence]:
        shares = domains.expand(divide(1.0, sizes, 0.0))
        shares *= weights
        for y, ratio in zip(outcomes, estimates, strict=True):
            values = domains.expand(-np.nan_to_num(ratio))
            if not of_ones:
                values *= x
            values += y.values()
            values *= shares
            yield Influence.within(domains, values)

    def replicate(replicates: ReplicateWeights) -> Floats:
        sums = _replicate_totals([denominator, *outcomes], replicates, domains)
        below = next(sums)
        return np.hstack([divide(above, below) for above in sums])

    return Statistic(
        np.concatenate(estimates),
        influences,
        lambda replicates: replicates.in_blocks(replicate, 4 * domains.count),
    )


def ones(rows: int) -> Outcome:
    """The constant whose total is a domain's size."""
    return Outcome("1", np.broadcast_to(1.0, rows), np.zeros(rows, dtype=bool))


def srs_variance(values: Floats, weights: Floats, domains: Groups, replace: bool) -> Floats:
    """The variance that each domain's total would have in a simple random sample of its size."""
    n, size = domains.where(weights != 0).sizes, domains.sum(weights)
    deviations = values - domains.expand(divide(domains.sum(values, weights), size, 0.0))
    variance = size * divide(domains.sum(deviations**2, weights), n - 1)
    correction = 1.0 if replace else 1 - divide(n, size)
    return np.where(correction > 1e-9, variance * correction, np.nan)


def _replicate_totals(
    outcomes: Sequence[Outcome], replicates: ReplicateWeights, domains: Groups
) -> Iterator[Floats]:
    for start in range(0, len(outcomes), OUTCOMES_AT_ONCE):
        values = np.column_stack([y.values() for y in outcomes[start : start + OUTCOMES_AT_ONCE]])
        yield from np.moveaxis(replicates.sum(domains, values), 2, 0)
