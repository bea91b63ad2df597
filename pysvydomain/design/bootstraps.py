"""Bootstrap weights."""

import numpy as np

from pysvydomain.arrays import Floats
from pysvydomain.design.resampling import coin_flips, corrected, first_stage, from_shifts
from pysvydomain.design.sampling import Sampling
from pysvydomain.groups import Groups
from pysvydomain.variance.replicates import Replication


def bootstrap(
    sampling: Sampling, weights: Floats, kind: str, mse: bool, count: int, rng: np.random.Generator
) -> Replication:
    """Draw m of each stratum's n clusters with replacement, and rescale (Rao, Wu and Yue 1992).

    A cluster drawn k times gets the factor 1 + √((1 − f) m/(n − 1)) · (k n/m − 1). For
    "subbootstrap" m is n − 1, and for "bootstrap" it is n (Canty and Davison 1999).
    """
    part = first_stage(sampling)
    shifts: Floats = np.zeros((len(part.strata.codes), count))
    for members in part.strata.members():
        if (n := len(members)) > 1:
            m = n if kind == "bootstrap" else n - 1
            draws = rng.multinomial(m, np.full(n, 1 / n), size=count)
            shifts[members] = np.sqrt(m / (n - 1)) * (draws.T * (n / m) - 1)
    shifts = corrected(part, shifts, coin_flips(part, count, rng))
    return from_shifts(shifts, part.clusters, weights, kind, 1 / (count - 1), mse)


def multistage_bootstrap(
    sampling: Sampling, weights: Floats, kind: str, mse: bool, count: int, rng: np.random.Generator
) -> Replication:
    """Keep a random half of the units at each stage, and rescale (Preston 2009, section 3).

    With m of n kept, a stage adds λ (δ n/m − 1) · Π √(n/m) δ over the stages above, where δ marks
    the kept units, and λ² is m (1 − f)/(n − m) times the sampling fractions above.
    """
    parts = Sampling(sampling.stages, sampling.lonely_psu, False, sampling.ultimate_cluster)
    shifts, above = np.zeros((1, count)), np.ones((1, count))
    for part in parts.variances():
        strata = part.strata
        parent = strata.expand(part.parents.codes)
        n = strata.expand(strata.sizes)[:, None]
        # A stratum without variance of its own is kept whole.
        halved = (n > 1) & strata.expand(strata.any(part.corrections > 0))[:, None]
        m = np.where(halved, n // 2, n)
        kept = (_random_places(strata, count, rng) < m) * (n / m)
        own = np.sqrt(m / np.maximum(n - m, 1)) * (kept - 1)
        own = corrected(part, own, coin_flips(part, count, rng))
        shifts, above = shifts[parent] + above[parent] * own, above[parent] * np.sqrt(kept)
    return from_shifts(shifts, part.clusters, weights, kind, 1 / (count - 1), mse)


def _random_places(strata: Groups, count: int, rng: np.random.Generator) -> Floats:
    """For each replicate, each unit's place in a random order of its stratum."""
    order = np.argsort(strata.codes + rng.random((count, len(strata.codes))), axis=1)
    starts = np.repeat(np.cumsum(strata.sizes) - strata.sizes, strata.sizes)
    places = np.empty(order.shape)
    np.put_along_axis(places, order, np.arange(len(starts)) - starts, axis=1)
    return np.ascontiguousarray(places.T)
