"""What the ways of resampling share: sampling fractions, lonely clusters and the order of rows."""

import numpy as np

from pysvydomain.arrays import Bools, Floats, Ints, divide
from pysvydomain.design.sampling import Sampling, Stage
from pysvydomain.errors import LonelyPSUError
from pysvydomain.variance.clusters import Clusters
from pysvydomain.variance.replicates import FactorWeights, Replication
from pysvydomain.variance.stages import StageVariance, lonely_error


def first_rows_of(stage: Stage) -> Ints:
    """The row in which each cluster first appears."""
    return np.unique(stage.clusters.groups.codes, return_index=True)[1]


def lonely_clusters(part: StageVariance) -> Bools:
    """The clusters that are alone in their stratum, or an error if no rule treats them."""
    if part.lonely and part.rule == "fail":
        raise lonely_error(list(part.lonely.values()))
    lonely = np.isin(np.arange(part.strata.count), list(part.lonely))
    if part.rule == "average" and (part.parents.any(lonely) & ~part.parents.any(~lonely)).any():
        raise LonelyPSUError(
            'lonely_psu="average" has nothing to average: no stratum beside a lonely one has two '
            'clusters. Merge the strata in pairs, or use lonely_psu="adjust".'
        )
    return part.strata.expand(lonely)


def corrected(part: StageVariance, shifts: Floats, alone: Floats) -> Floats:
    """Turn factors minus one that suit sampling with replacement into those of this stage.

    `alone` has rows of shifts for the lonely clusters, each of which measures it against zero.
    """
    lonely, strata = lonely_clusters(part), part.strata
    shifts = shifts * np.sqrt(part.corrections)[:, None]
    if (part.corrections != strata.expand(strata.pick(part.corrections))).any():
        # With unequal probabilities, keep each stratum's sum fixed, as its sample size is.
        shares = divide(part.corrections, strata.expand(strata.sum(part.corrections)), 0.0)
        shifts -= shares[:, None] * strata.expand(strata.sum(shifts))
    if part.rule == "adjust":
        shifts[lonely] = alone * np.sqrt(part.corrections[lonely])[:, None]
    if part.rule == "average":
        others = part.parents.sum(1.0 * ~strata.any(lonely))
        shifts *= strata.expand(part.parents.expand(np.sqrt(part.parents.sizes / others)))[:, None]
    return shifts


def coin_flips(part: StageVariance, count: int, rng: np.random.Generator) -> Floats:
    """A random ±1 for each lonely cluster and replicate."""
    return 2.0 * rng.integers(2, size=(len(part.lonely), count)) - 1


def from_shifts(
    shifts: Floats, clusters: Clusters, weights: Floats, kind: str, scale: float, mse: bool
) -> Replication:
    """Replicates with the factors 1 + shifts.

    If any would be negative, all shifts shrink and the scale grows, as in Fay's method. That
    leaves the variance of a total as it is.
    """
    excess = max(-float(shifts.min()), 1.0)
    factors = 1 + shifts / excess
    factors[factors < 1e-12] = 0.0
    replicates = FactorWeights(weights, factors, clusters)
    return Replication(replicates, kind, scale * excess**2, np.ones(shifts.shape[1]), mse)


def first_stage(sampling: Sampling) -> StageVariance:
    """The first stage with the corrections 1 − π, whatever approximation a PPS design uses."""
    plain = Sampling(sampling.stages[:1], sampling.lonely_psu)
    return plain.variances()[0]
