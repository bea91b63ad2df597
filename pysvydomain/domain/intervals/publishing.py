"""Gives a result its default intervals, which are worked out when they are first asked for."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pysvydomain.arrays import Floats, divide, has_one_entry_a_row
from pysvydomain.design.crossing import Crossing
from pysvydomain.design.design import Design
from pysvydomain.domain.greg.assisted import ModelEffect
from pysvydomain.domain.intervals.parts import Parts
from pysvydomain.groups import Groups
from pysvydomain.lazy import Lazy
from pysvydomain.results.domain_estimate import DomainEstimate
from pysvydomain.results.draft import Draft, publish
from pysvydomain.results.estimate import Estimate
from pysvydomain.variance.influence import Influence, LowRank
from pysvydomain.variance.moderated import Spread, moderate

POOLED = "Small-domain intervals, with the variance and skewness pooled over domains"
# Influence values count as centred if their sums by domain are this small beside them.
_CENTRED = 1e-4


@dataclass(frozen=True, eq=False)
class Kind:
    """All that the intervals need to be told of an estimator.

    Attributes
    ----------
    totals : whether the estimates grow with the domain's size, unlike means or ratios.
    whole : `Spread.whole` for all estimates, or a function that gives it for each.
    fitted : the number of coefficients fitted within each domain, if any are.
    own_limits : the places of the variables that keep the draft's own limits.
    factors : the GREG's λ on each domain's sum of residuals, from the estimated sizes.
    """

    totals: bool = False
    whole: float | Callable[[], Floats] = np.nan
    fitted: float = 1
    own_limits: tuple[int, ...] = ()
    factors: Callable[[Floats], Floats] = np.ones_like

    def wholes(self, count: int) -> Floats:
        """What 100 % would be, for each of `count` estimates."""
        return self.whole() if callable(self.whole) else np.full(count, self.whole)


def publish_pooled(draft: Draft, design: Design, domains: Crossing, kind: Kind) -> Estimate:
    """Publish a draft whose result is a `DomainEstimate`, with the small-domain intervals."""
    result = publish(replace(draft, details=(*draft.details, POOLED)), design, domains)
    assert isinstance(result, DomainEstimate)
    variances = result.uncertainty.variance()
    return replace(result, spread=Lazy(lambda: pooled_spread(draft, design, variances, kind)))


def pooled_spread(draft: Draft, design: Design, variances: Floats, kind: Kind) -> Spread:
    """Moderate the variances of a draft's estimates, one variable at a time."""
    shape = (len(draft.used), draft.used[0].count)
    whole = kind.wholes(len(variances)).reshape(shape)
    estimates, variances = draft.statistic.values.reshape(shape), variances.reshape(shape)
    spreads, known = [], dict[Groups, Parts]()
    design_df = design.unadjusted_df()
    for j, (values, centred) in enumerate(_own_influences(draft, design)):
        rows = draft.used[j]
        if rows not in known:
            known = {rows: Parts.of(rows, design)}
        estimated = known[rows].estimated
        sizes = estimated if draft.sizes is None else draft.sizes
        divisors = estimated if centred else divide(sizes, kind.factors(estimated), 0.0)
        reach = divide(sizes if kind.totals else 1.0, divisors, 0.0)
        shortfall = np.maximum(divide(divisors, estimated, 1.0) - 1, 0)
        moments = known[rows].moments(values, reach, kind.fitted * centred, shortfall)
        if design.sampling is None:
            # Rows stood in for the unknown clusters, whose number the replicates bound.
            bound = design.clusters_and_df(rows, recount=False)[1]
            moments = replace(moments, df=np.minimum(moments.df, bound))
        most_df = np.nan if j in kind.own_limits else design_df
        spreads.append(moderate(estimates[j], variances[j], moments, whole[j], most_df))
    return Spread.join(spreads)


def _own_influences(draft: Draft, design: Design) -> Iterator[tuple[Floats, bool]]:
    """For each variable, the rows' influence on their own domains, and whether it is centred."""
    count, rows = draft.used[0].count, len(design.row_weights)
    if draft.statistic.influences is None:
        yield from ((np.zeros(rows), True) for _ in draft.used)
        return
    start, direct, own = 0, np.zeros(rows), np.zeros(rows)
    for block in draft.statistic.influences():
        adjusted, end = block, start + block.width
        for step in design.adjustments:
            adjusted = step.residuals(adjusted)
        for j in range(start // count, -(-end // count)):
            domains = draft.used[j].where(design.active)
            places = domains.codes + (j * count - start)
            inside = domains.inside & (places >= 0) & (places < block.width)
            columns = Groups(np.where(inside, places, -1), block.width)
            direct += _entries(Influence(block.direct), columns)
            own += _entries(adjusted, columns)
            if end >= (j + 1) * count:
                sums = np.abs(domains.sum(direct)).sum()
                yield own, bool(sums <= _CENTRED * np.abs(direct).sum())
                direct, own = np.zeros(rows), np.zeros(rows)
        start = end


def _entries(influence: Influence, columns: Groups) -> Floats:
    """Each row's entry in the column that it is given."""
    direct = influence.direct
    if has_one_entry_a_row(direct):
        picked = np.where(direct.indices == columns.codes, direct.data, 0.0)
    elif sparse.issparse(direct):
        term = LowRank(direct, sparse.eye_array(influence.width))
        picked = ModelEffect((term,)).in_own_domain(columns)
    else:
        picked = direct[np.arange(len(columns.codes)), columns.codes] * columns.inside
    return ModelEffect(influence.terms, picked).in_own_domain(columns)
