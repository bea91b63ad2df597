"""Weighted distribution functions and quantiles in all domains at once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysvydomain.arrays import Bools, Floats, Ints, divide, run_sums
from pysvydomain.groups import Groups
from pysvydomain.variance.ranking import Ranking, first_place

# Hyndman and Fan's (1996) continuous rules as R survey weights them. With C_k the cumulative and
# w_k the own weight of the k-th of n values, it stands at (C_k − a w_k) / (C_n + b w_n).
_PLOTTING_POSITIONS = {
    "hf4": (0.0, 0.0),
    "hf5": (1 / 2, 0.0),
    "hf6": (0.0, 1.0),
    "hf7": (1.0, -1.0),
    "hf8": (1 / 3, 1 / 3),
    "hf9": (3 / 8, 1 / 4),
}
RULES = ("math", "school", "shahvaish", "hf1", "hf2", "hf3", *_PLOTTING_POSITIONS)
# One of RULES, or a function of one domain's sorted values, their weights and a probability.
Rule = str | Callable[[Floats, Floats, float], float]


@dataclass(frozen=True, eq=False)
class Distributions:
    """The weighted distribution of one variable in each of D domains.

    Arguments and results have the domain as their last axis, or broadcast to it: pass
    `probabilities[:, None]` to get a row for each probability. A domain with no rows, or whose
    weights do not add up to a positive number, gives NaN.

    Attributes
    ----------
    values, bounds : as in `Ranking`.
    shares : the cumulative weight at each place, as a share of its domain's.
    sizes : each domain's sum of weights.
    """

    values: Floats
    shares: Floats
    bounds: Ints
    sizes: Floats

    @classmethod
    def of(cls, values: Floats, weights: Floats, domains: Groups) -> "Distributions":
        """From the rows. For many sets of weights, sort once and use `weighted`."""
        return cls.weighted(Ranking.of(values, domains), weights)

    @classmethod
    def weighted(cls, ranking: Ranking, weights: Floats) -> "Distributions":
        """From sorted values and a weight for each row. Rows of weight zero take no part."""
        shares = weights.take(ranking.order).astype(np.float64, copy=False)
        if not shares.all():
            ranking, shares = ranking.keep(shares != 0), shares[shares != 0]
        counts = np.diff(ranking.bounds)
        filled = counts > 0
        starts, ends = ranking.bounds[:-1][filled], ranking.bounds[1:][filled]
        sizes = run_sums(shares, ranking.bounds)
        shares *= np.repeat(divide(1.0 * (sizes > 0), sizes, 0.0), counts)
        # Taking the last domain's 1 off at each start keeps the sum small, and so its digits.
        first = shares[starts]
        shares[starts[1:]] -= 1.0 * (sizes[filled][:-1] > 0)
        np.cumsum(shares, out=shares)
        shares -= np.repeat(shares[starts] - first, counts[filled])
        shares[ends - 1] = 1.0
        return cls(ranking.values, shares, ranking.bounds, sizes)

    def cdf(self, at: Floats | float) -> Floats:
        """The share of the weight on values up to and including `at`."""
        at, low, high, known = self._ranges(at)
        if not known.any():
            return np.full(at.shape, np.nan)
        above = first_place(lambda k: self.values[k] > at, low, high)
        return np.where(known, np.where(above > low, self.shares[above - 1], 0.0), np.nan)

    def quantiles(self, p: Floats | float, rule: Rule = "math") -> Floats:
        """The quantiles, always within the data's range. NaN where p is outside [0, 1]."""
        p, low, high, known = self._ranges(p)
        known &= (p >= 0) & (p <= 1)
        result = np.full(p.shape, np.nan)
        p, low, high = p[known], low[known], high[known]
        if callable(rule):
            sizes = np.broadcast_to(self.sizes, known.shape)[known]
            result[known] = [
                rule(self.values[a:b].copy(), np.diff(self.shares[a:b], prepend=0.0) * size, at)
                for a, b, size, at in zip(low, high, sizes, p.tolist(), strict=True)
            ]
        elif rule in _PLOTTING_POSITIONS or rule == "shahvaish":
            result[known] = self._from_positions(p, low, high, rule)
        else:
            result[known] = self._from_steps(p, low, high, rule)
        return result

    def _ranges(self, at: Floats | float) -> tuple[Floats, Ints, Ints, Bools]:
        at, low, high, sizes = np.broadcast_arrays(
            np.asarray(at, dtype=float), self.bounds[:-1], self.bounds[1:], self.sizes
        )
        return at, low, high, (sizes > 0) & ~np.isnan(at)

    def _from_steps(self, p: Floats, low: Ints, high: Ints, rule: str) -> Floats:
        """The first value at which the distribution reaches p, or a choice where it equals p."""
        shares, slack = self._rising, _slack(high - low)
        place = first_place(lambda k: shares[k] >= p - slack, low, high - 1)
        lower, upper = self.values[place], self.values[np.minimum(place + 1, high - 1)]
        level = shares[place] <= p + slack
        if rule in ("school", "hf2"):
            return np.where(level, lower + (upper - lower) / 2, lower)
        if rule == "hf3":
            distinct = np.cumsum(np.diff(self.values, prepend=np.nan) != 0)
            return np.where(level & ((distinct[place] - distinct[low]) % 2 == 0), upper, lower)
        return lower

    def _from_positions(self, p: Floats, low: Ints, high: Ints, rule: str) -> Floats:
        """Interpolate between plotting positions; Shah and Vaish (2006) take the one below."""
        shares, n, slack = self._rising, high - low, _slack(high - low)

        def own(k: Ints) -> Floats:
            return shares[k] - np.where(k > low, shares[k - 1], 0.0)

        a, b = _PLOTTING_POSITIONS.get(rule, (1 / 2, 0.0))
        offset, span = (0.5 / n, 1 + 1 / n) if rule == "shahvaish" else (0, 1 + b * own(high - 1))

        def position(k: Ints) -> Floats:
            return shares[k] - a * own(k) + offset

        target = p * span
        below = np.maximum(first_place(lambda k: position(k) > target + slack, low, high) - 1, low)
        above = np.minimum(below + 1, high - 1)
        lower, gap = self.values[below], target - position(below)
        if rule == "shahvaish":
            return lower
        fraction = divide(np.where(gap > slack, gap, 0.0), position(above) - position(below), 0.0)
        return lower + fraction * (self.values[above] - lower)

    @cached_property
    def _rising(self) -> Floats:
        """Negative weights make the shares fall at times. As in R, the last crossing counts."""
        falls = np.flatnonzero(self.shares[1:] < self.shares[:-1]) + 1
        if np.isin(falls, self.bounds).all():
            return self.shares
        counts = np.diff(self.bounds)
        domain = np.repeat(np.arange(len(counts)), counts)
        lowest, step = self.shares.copy(), 1
        while step < counts.max():
            later = np.where(domain[step:] == domain[:-step], lowest[step:], np.inf)
            np.minimum(lowest[:-step], later, out=lowest[:-step])
            step *= 2
        return lowest


def _slack(counts: Ints) -> Floats:
    """How far rounding can take a cumulative share, so that 25 of 50 equal weights are a half."""
    return (counts + 8) * np.finfo(float).eps
