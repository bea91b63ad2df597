"""Jackknife weights."""

from dataclasses import replace

import numpy as np

from pysvydomain.arrays import Floats, divide
from pysvydomain.design.resampling import (
    coin_flips,
    corrected,
    first_rows_of,
    first_stage,
    from_shifts,
    lonely_clusters,
)
from pysvydomain.design.sampling import Sampling, Stage
from pysvydomain.errors import DesignError, warn
from pysvydomain.groups import Groups
from pysvydomain.variance.jackknife_weights import JackknifeWeights
from pysvydomain.variance.replicates import Replication
from pysvydomain.variance.unequal_jackknife import HajekReplication, JointReplication

# The share of a total's standard error that may go missing without a warning.
NOTABLE_SHORTFALL = 0.02


def jackknife(sampling: Sampling, weights: Floats, kind: str, mse: bool) -> Replication:
    """Delete one cluster at a time (Wolter 2007, ch. 4). A census stratum needs no replicate."""
    stage, lonely = sampling.first, lonely_clusters(first_stage(sampling))
    strata = stage.strata
    sizes = strata.expand(strata.sizes).astype(float)
    if sampling.lonely_psu == "adjust":
        # As in R, a lonely cluster is dropped as if the strata were the clusters of one stratum,
        # drawn with replacement.
        sizes[lonely] = strata.count
    deleted = np.flatnonzero((sizes > 1) & (stage.corrections() > 0))
    first_rows = first_rows_of(stage)
    stratum_rows = np.full(strata.count, len(weights))
    np.minimum.at(stratum_rows, strata.codes, first_rows)
    deleted = deleted[np.lexsort((first_rows[deleted], strata.expand(stratum_rows)[deleted]))]
    inflation = sizes[deleted] / (sizes[deleted] - 1)
    everywhere = np.where(lonely[deleted], inflation, 1.0)
    scale = len(sizes) / int((~lonely).sum()) if sampling.lonely_psu == "average" else 1.0
    replicates = JackknifeWeights(weights, stage.clusters, strata, deleted, inflation, everywhere)
    rscales = np.where(lonely, 1.0, stage.corrections())[deleted] / inflation
    return Replication(replicates, kind, scale, rscales, mse)


def delete_a_group(
    sampling: Sampling, weights: Floats, kind: str, mse: bool, count: int, rng: np.random.Generator
) -> Replication:
    """Deal the clusters into G groups, stratum by stratum, and drop each group (Kott 2001).

    A stratum of n < G clusters gets Kott's extended form, without which its variance would be
    overstated: with z = √(G / ((G − 1) n (n − 1))), the factors are 1 − (n − 1) z and 1 + z.
    """
    part = first_stage(sampling)
    strata, clusters = part.strata, len(part.strata.codes)
    if count > clusters:
        raise DesignError(
            f"{clusters:,} clusters can't fill {count:,} groups. Pass a smaller replicates=."
        )
    dropped = np.zeros((clusters, count))
    dropped[np.lexsort((rng.random(clusters), strata.codes)), np.arange(clusters) % count] = 1.0
    n, gone = strata.expand(strata.sizes)[:, None], strata.expand(strata.sum(dropped))
    plain = divide((1 - dropped) * n, n - gone, 1.0) - 1
    extended = np.sqrt(divide(count, (count - 1) * n * (n - 1.0), 0.0)) * (gone - n * dropped)
    alone = coin_flips(part, count, rng) * np.sqrt(count) / (count - 1)
    shifts = corrected(part, np.where(n < count, extended, plain), alone)
    return from_shifts(shifts, part.clusters, weights, kind, (count - 1) / count, mse)


def berger_skinner(
    sampling: Sampling, weights: Floats, kind: str, delta: Floats | None
) -> Replication:
    """Σ_i Σ_j Δ̌_ij ε_i ε_j, with ε_i = (1 − w_i/Σw)(θ − θ_(i)) (Berger and Skinner 2005).

    Without `delta`, a sample of fixed size gets Hájek's approximation in each stratum (Berger
    2007). Its replicates are those of JKn, so that totals allow for the fixed size.
    """
    stage = sampling.first
    if delta is not None or sampling.method == "poisson":
        return _without_rescaling(stage, weights, kind, delta)
    plain = jackknife(sampling, weights, kind, True)
    assert isinstance(plain.weights, JackknifeWeights)
    deleted, inflation = plain.weights.deleted, plain.weights.inflation
    alone = (stage.strata.expand(stage.strata.sizes) == 1)[deleted]
    return HajekReplication(
        **vars(replace(plain, rscales=stage.corrections()[deleted] * inflation)),
        damping=_shares_left(plain.weights) / inflation,
        strata=Groups(stage.strata.codes[deleted], stage.strata.count).where(~alone),
    )


def _without_rescaling(
    stage: Stage, weights: Floats, kind: str, delta: Floats | None
) -> Replication:
    """The other units keep their weights, since the size of the sample may be random."""
    units = stage.clusters.groups.count
    if delta is not None and units < len(weights):
        raise DesignError(
            "The Berger–Skinner jackknife with ppsmat deletes one row at a time, so it can't take "
            'clusters. Use pps="hajek", or the design as it is.'
        )
    ones, deleted = np.ones(units), np.argsort(first_rows_of(stage))
    replicates = JackknifeWeights(
        weights, stage.clusters, Groups.single(units), deleted, ones, ones
    )
    damping = _shares_left(replicates)
    if delta is None:
        return Replication(replicates, kind, 1.0, stage.corrections()[deleted] * damping**2, True)
    values, vectors = np.linalg.eigh(delta)
    root = (vectors * np.sqrt(np.abs(values))).T * damping
    return JointReplication(replicates, kind, 1.0, ones, True, root=root, signs=np.sign(values))


def _shares_left(replicates: JackknifeWeights) -> Floats:
    """Each replicate's sum of weights over the sample's. It suits means, and shrinks totals."""
    weights = replicates.base
    shares = replicates.totals(np.ones((len(weights), 1)))[:, 0] / weights.sum()
    sizes = replicates.clusters.groups.sum(weights)[replicates.deleted]
    shortfall = 1 - np.sqrt(divide(sizes**2 @ shares**2, sizes @ sizes, 1.0))
    if shortfall > NOTABLE_SHORTFALL:
        warn(
            "The Berger–Skinner jackknife is made for means, ratios and functions of them. With so "
            f"few units, it understates the standard error of a total by about {shortfall:.0%}. "
            "For totals, use the linearized column of `variances`."
        )
    return shares
