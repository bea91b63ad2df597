"""Inclusion probabilities and random selection, for all strata at once.

Units are sorted by stratum, and a selection is their rising positions in that order.
"""

import numpy as np

from pysvydomain.arrays import Floats, Ints, divide
from pysvydomain.groups import Groups

CERTAIN = 1 - 1e-9


def proportional_probabilities(size: Floats, strata: Groups, n: Ints) -> Floats:
    """π ∝ size, summing to n in each stratum. Units that reach 1 are certain."""
    certain = np.zeros(len(size), dtype=bool)
    while True:
        rates = divide(n - strata.sum(1.0 * certain), strata.sum(size * ~certain), 0.0)
        probabilities = np.where(certain, 1.0, size * strata.expand(rates))
        reached = probabilities >= CERTAIN
        if (reached == certain).all():
            return probabilities
        certain = reached


def runs(starts: Ints, lengths: Ints) -> Ints:
    """The ranges that begin at `starts`, one after another."""
    return np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())


def simple(starts: Ints, sizes: Ints, n: Ints, rng: np.random.Generator) -> Ints:
    """Simple random samples without replacement from rising ranges, at a cost in n alone.

    Repeats are drawn again, which favours no subset. Past half a range, the rest is drawn instead.
    """
    most = 2 * n > sizes
    stratum = np.repeat(np.arange(len(n)), np.where(most, sizes - n, n))
    chosen, again = np.empty(len(stratum), dtype=np.int64), np.arange(len(stratum))
    while len(again):
        chosen[again] = starts[stratum[again]] + rng.integers(sizes[stratum[again]])
        chosen.sort()
        again = np.flatnonzero(np.diff(chosen) == 0)
    return np.setxor1d(chosen, runs(starts[most], sizes[most]), assume_unique=True)


def shuffled(strata: Groups, rng: np.random.Generator) -> Ints:
    """The units in a random order within each stratum."""
    order = rng.permutation(len(strata.codes))
    if strata.count == 1:
        return order
    # NumPy sorts narrow integers in linear time.
    codes = strata.codes.astype(np.min_scalar_type(strata.count))
    return order[np.argsort(codes[order], kind="stable")]


def systematic(probabilities: Floats, sizes: Ints, n: Ints, rng: np.random.Generator) -> Ints:
    """Madow's (1949) systematic πPS sample, with a random start in each stratum."""
    edges, ends = np.concatenate([[0.0], np.cumsum(probabilities)]), np.cumsum(sizes)
    stratum = np.repeat(np.arange(len(n)), n)
    points = (edges[ends - sizes] + rng.random(len(n)))[stratum] + runs(0 * n, n)
    # Rounding must not carry a stratum's last point into the next one.
    return np.minimum(np.searchsorted(edges, points, side="right"), ends[stratum]) - 1
