"""Each domain's estimated distribution, with what the variance of any function of it needs."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from pysvydomain.arrays import Floats, divide
from pysvydomain.domain.distribution.forms import Form
from pysvydomain.domain.indicators.definitions import Incomes
from pysvydomain.errors import SurveyError
from pysvydomain.groups import Groups
from pysvydomain.variance.quantiles import Distributions
from pysvydomain.variance.replicates import ReplicateWeights

# How many refitted models share one pass over the population.
REFITS_AT_ONCE = 16
# Shares are compared as integers of this many bits, so that rounding error is no rise.
_BITS = 38


class Direct:
    """The sample's weighted distribution in each domain.

    Attributes
    ----------
    incomes : the estimated distribution. Its first points are the rows of the `sample`.
    smooth : whether a jackknife may compute the distribution again in each replicate.
    """

    smooth = True

    def __init__(self, sample: Incomes) -> None:
        self.sample = self.incomes = sample

    def influence(self, linearized: Floats) -> Floats:
        """The rows' influence on the mean, in their domain, of a variable on `incomes`."""
        sample = self.sample
        residuals = linearized[: len(sample.values)] - self._expected(linearized)
        residuals = residuals - sample.domains.expand(sample.average(residuals))
        values = sample.weights * residuals / sample.domains.expand(sample.sizes, np.nan)
        return np.where(np.isfinite(values), values, 0.0)

    def replicas(self, replicates: ReplicateWeights) -> Iterator[Incomes | None]:
        """The distribution under each replicate's weights, or None where there is none."""
        return (self.sample.reweighted(weights) for weights in replicates)

    def _expected(self, linearized: Floats) -> Floats | float:
        return 0.0


class SignedIncomes(Incomes):
    """A distribution with some negative weights. Its quantiles come from tracking maxima."""

    @cached_property
    def distributions(self) -> Distributions:
        """The running maximum within [0, 1] (Rao, Kovar and Mantel 1990), at its rises alone."""
        ranking = self.ranking
        values, codes = ranking.values, self.domains.codes[ranking.order].astype(np.int64)
        shares = np.clip(self.cumulated(np.ones(len(self.values)))[ranking.order], 0, 1)
        last_of_ties = (np.diff(values, append=np.inf) != 0) | (np.diff(codes, append=-1) != 0)
        floors = codes << (_BITS + 1)
        keys = floors + np.rint(shares * last_of_ties * 2.0**_BITS).astype(np.int64)
        before = np.concatenate([[0], np.maximum.accumulate(keys)])[:-1]
        rises = keys > np.maximum(before, floors)
        bounds, shares = ranking.keep(rises).bounds, shares[rises]
        shares[bounds[1:][np.diff(bounds) > 0] - 1] = 1.0
        return Distributions(values[rises], shares, bounds, np.nan_to_num(self.sizes))


class Assisted(Direct):
    """The direct distribution plus a model's adjustment, Σ_Ud p / N − Σ_sd w p / N̂, at each cut.

    What the adjustment adds between two cuts is put at the mean of the sampled values between them.
    """

    def __init__(self, sample: Incomes, form: Form, sizes: Floats, smooth: bool) -> None:
        self.sample, self.form, self.sizes, self.smooth = sample, form, sizes, smooth
        self.fit = form.fit(sample.weights)
        count, bins = sample.domains.count, _bin_values(form, sample.weights)
        self._values = np.concatenate([sample.values, np.repeat(bins, count)])
        codes = np.concatenate([sample.domains.codes, np.tile(np.arange(count), len(bins))])
        self._domains = Groups(codes, count)
        totals = form.in_population([self.fit])[0]
        self.predictable = ~np.isnan(totals).any(axis=0)
        self.incomes = SignedIncomes(
            self._values, self._masses(self.fit, totals, sample), self._domains
        )

    def replicas(self, replicates: ReplicateWeights) -> Iterator[Incomes | None]:
        for start in range(0, len(replicates), REFITS_AT_ONCE):
            block = list(replicates.select(slice(start, start + REFITS_AT_ONCE)))
            fits = [self._refit(weights) for weights in block]
            totals = iter(self.form.in_population([fit for fit in fits if fit is not None]))
            for weights, fit in zip(block, fits, strict=True):
                if fit is None:
                    yield None
                else:
                    masses = self._masses(fit, next(totals), self.sample.reweighted(weights))
                    yield self.incomes.reweighted(masses)

    def _refit(self, weights: Floats) -> Any:
        try:
            return self.form.fit(weights, self.fit)
        except SurveyError:
            return None

    def _masses(self, fit: Any, totals: Floats, sample: Incomes) -> Floats:
        """Weights that add up to each domain's size, or are all zero where there is no estimate."""
        domains, unsampled = sample.domains, sample.domains.sizes == 0
        estimated = [sample.average(self.form.in_sample(fit, g)) for g in range(len(totals))]
        below = totals - self.sizes * np.where(unsampled, 0.0, estimated)
        bins = np.diff(below, axis=0, prepend=0.0, append=(self.sizes * unsampled)[None])
        known = ~np.isnan(bins).any(axis=0)
        own = sample.weights * domains.expand(np.where(known, self.sizes / sample.sizes, 0.0))
        return np.concatenate([own, np.where(known, bins, 0.0).ravel()])

    def _expected(self, linearized: Floats) -> Floats:
        """Each row's mean of the variable under the model, less a constant for each domain."""
        domains = self.sample.domains
        steps = np.diff(linearized[len(domains.codes) :].reshape(-1, domains.count), axis=0)
        expected = np.zeros(len(domains.codes))
        for cut in np.flatnonzero(np.nan_to_num(steps).any(axis=1)):
            expected -= domains.expand(steps[cut]) * self.form.in_sample(self.fit, int(cut))
        return expected


def _bin_values(form: Form, weights: Floats) -> Floats:
    """A value for each of the G + 1 stretches between the cuts."""
    cuts, rows = form.cuts, form.terms.rows
    y, weights = form.y.values()[rows], np.abs(weights[rows])
    bins = Groups(np.searchsorted(cuts, y), len(cuts) + 1)
    lowest, highest = np.full(bins.count, np.inf), np.full(bins.count, -np.inf)
    np.minimum.at(lowest, bins.codes, y)
    np.maximum.at(highest, bins.codes, y)
    means = np.clip(divide(bins.sum(y, weights), bins.sum(weights)), lowest, highest)
    return np.where(bins.sizes > 0, means, np.append(cuts, np.nextafter(cuts[-1], np.inf)))
