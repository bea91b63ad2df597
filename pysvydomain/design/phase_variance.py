"""The variance of a two-phase sample (Särndal, Swensson and Wretman 1992, section 9.3).

Each method gives two components: what the first phase adds, and what the second does.
"""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pandas as pd

from pysvydomain.arrays import Bools, Floats, Matrix, divide, scale_rows
from pysvydomain.design.fpc import check_probabilities
from pysvydomain.design.phase import Phase, among
from pysvydomain.design.pps_options import JointProbabilities
from pysvydomain.design.sampling import CENSUS, Sampling, Stage
from pysvydomain.errors import DesignError, LonelyPSUError, counted, listing, warn
from pysvydomain.groups import Groups
from pysvydomain.variance.clusters import Clusters
from pysvydomain.variance.engine import Component, Piece
from pysvydomain.variance.forms import SumOfSquares, WithinStrata
from pysvydomain.variance.influence import Influence
from pysvydomain.variance.pairs import Explicit, FormVariance, PairMatrix

USE_FULL = 'Use method="full", which needs no more memory.'


@dataclass(frozen=True, eq=False)
class Joined:
    """Several components as one, applied to influence values whose rows may be scaled."""

    parts: tuple[Component, ...]
    scale: Floats | None = None

    def pieces(self, influence: Influence) -> list[Piece]:
        scaled = influence if self.scale is None else influence.map_rows(self._scaled)
        return [piece for part in self.parts for piece in part.pieces(scaled)]

    def _scaled(self, matrix: Matrix, scale: Floats | None) -> Matrix:
        assert self.scale is not None
        return scale_rows(matrix, self.scale if scale is None else scale * self.scale)


def full_variance(
    first: Phase, second: Phase, data: pd.DataFrame, chosen: Bools, rule: str
) -> tuple[Component, Component]:
    """The unbiased estimator Σ Σ [Δ̌₁ (1 − Δ̌₂) + Δ̌₂]_kl t_k t_l over the rows of phase 2."""
    rows = int(chosen.sum())
    if first.stages[0].fractions is None and first.stages[0].strata.count > 1:
        warn(
            "Phase 1 has no fpc, so as in R its units are taken as drawn independently, and its "
            "strata play no part. Standard errors are then too large. Give phase 1 its fpc=."
        )
    one = _pairs(first, 1, data, chosen, rule)
    each_row, labels = Clusters(Groups(np.arange(rows), rows)), data.iloc[:, :0].loc[chosen]
    if isinstance(second.pps, JointProbabilities):
        delta = second.pps.delta()
        return (
            FormVariance(Explicit(one.dense(rows) * (1 - delta)), each_row),
            FormVariance(Explicit(delta), each_row),
        )
    if second.pps is None:
        two = _pairs(second, 2, labels, np.ones(rows, dtype=bool), rule)
    else:
        rest = 1 - second.pps.probabilities_of(labels)
        two = PairMatrix.of([(second.stages[0].clusters.groups, rest)])
    return (
        FormVariance(one.seen_through(two).form(rows), each_row),
        FormVariance(two.form(rows), each_row),
    )


def approximate_variance(
    first: Phase, second: Phase, layers: Groups | None, chosen: Bools, rule: str
) -> tuple[Component, Component]:
    """R's older estimator. `layers` sorts the rows of phase 1 into any strata of phase 2."""
    if len(first.stages) > 1:
        raise DesignError(f'method="approx" allows one stage in phase 1. {USE_FULL}')
    stage, sampling = first.stages[0], Sampling(second.stages, rule)
    for drawn, part in zip(second.stages, sampling.variances(), strict=False):
        _lonely(drawn, drawn.strata.any(part.corrections > 0), 2, rule)
    units = among(stage.clusters.groups, chosen)
    strata = layers or Groups.single(len(chosen))
    shares = _shares_kept(stage.clusters.groups, strata, chosen, units)
    subsampled = units.cross(second.stages[0].clusters.groups)[0].count > units.count
    if subsampled:
        exact = strata.cross(stage.clusters.groups)[0].count == strata.count
    else:
        exact = np.allclose(shares * second.weights, 1, rtol=0.01)
    if not exact:
        warn(
            'method="approx" suits a second phase that is a stratified random sample of the units '
            f"of the first, or of the rows within each. For this design it is biased. {USE_FULL}"
        )
    if layers is None:
        # R then counts the shares within the strata of phase 1.
        shares = _shares_kept(stage.clusters.groups, stage.row_strata, chosen, units)
    # Subsampling is then a second stage, of which the first stage's term holds all but π₁.
    scale = np.sqrt(1 / first.weights[chosen]) if subsampled else None
    return _first_phase(stage, chosen, units, shares, rule), Joined(sampling.variances(), scale)


def _pairs(phase: Phase, number: int, data: pd.DataFrame, chosen: Bools, rule: str) -> PairMatrix:
    """Δ̌ of a phase, for the chosen rows."""
    if not phase.probabilities:
        units = among(phase.stages[0].clusters.groups, chosen)
        return PairMatrix.of([(units, np.ones(len(units.codes)))])
    if len(phase.probabilities) != len(phase.stages):
        raise DesignError(
            f"Phase {number} has {counted(len(phase.stages), 'stage')} in id= but "
            f"{counted(len(phase.probabilities), 'term')} in probs= or weights=. "
            'method="full" needs one term for each stage.'
        )
    steps = []
    for stage, (name, values) in zip(phase.stages, phase.probabilities.items(), strict=True):
        rest = 1 - check_probabilities(f"In phase {number}, {name!r}", values, data)
        rest[rest < CENSUS] = 0.0
        steps.append(_stage_pairs(stage, number, rest, chosen, rule))
    return reduce(PairMatrix.then, steps)


def _stage_pairs(stage: Stage, number: int, rest: Floats, chosen: Bools, rule: str) -> PairMatrix:
    """Δ̌ is 1 − π within a unit, and −(1 − π)/(n − 1) between the n units of a stratum.

    As in R, the units of a first phase without fpc are taken as drawn independently.
    """
    units, strata = among(stage.clusters.groups, chosen), stage.row_strata
    if number == 1 and stage.fractions is None:
        return PairMatrix.of([(units, rest[chosen])])
    lonely = _lonely(stage, strata.any(rest > 0), number, rule)
    if rule != "adjust":
        rest = rest * ~strata.expand(lonely)
    between = divide(rest, strata.expand(stage.strata.sizes - 1), 0.0)[chosen]
    return PairMatrix.of([(units, rest[chosen] + between), (among(strata, chosen), -between)])


def _lonely(stage: Stage, sampled: Bools, number: int, rule: str) -> Bools:
    lonely = (stage.strata.sizes == 1) & sampled
    if lonely.any() and rule == "fail":
        names = listing(stage.stratum_names(np.flatnonzero(lonely)), 4, quote=False)
        raise LonelyPSUError(
            f"Phase {number} has one sampled unit in {counted(lonely.sum(), 'stratum', 'strata')} "
            f"({names}), so the variance there can't be estimated.\nMerge each with a similar "
            'stratum, or pass lonely_psu="adjust" (conservative), "remove" or "certainty".'
        )
    return lonely


def _shares_kept(clusters: Groups, strata: Groups, chosen: Bools, units: Groups) -> Floats:
    """For each chosen row, the share of its stratum's first-phase units that phase 2 reached."""
    cells, _, stratum = clusters.cross(strata)
    by_stratum = Groups(stratum, strata.count)
    shares = strata.expand(by_stratum.sum(1.0 * cells.any(chosen)) / by_stratum.sizes)[chosen]
    if not np.allclose(shares, units.expand(units.pick(shares))):
        raise DesignError(
            'method="approx" needs one second-phase fraction for each cluster of phase 1, but '
            f"some clusters lie in several strata of phase 2. {USE_FULL}"
        )
    return shares


def _first_phase(stage: Stage, chosen: Bools, units: Groups, shares: Floats, rule: str) -> Joined:
    """(1 − f) n/(n − 1) Σ (π₂t − m)²/π₂ with m = Σ t / n, split at the weighted mean of π₂t."""
    sampled = stage.strata.sum(stage.corrections()) > 0
    lonely = _lonely(stage, sampled, 1, rule)
    n, rows = stage.strata.sizes, replace(stage.row_strata, codes=stage.row_strata.codes[chosen])
    rest = stage.strata.pick(stage.corrections())
    factor = divide(rest * n, n - 1, 0.0)
    strata, inverse = Groups(units.pick(rows.codes), rows.count), 1 / units.pick(shares)
    estimated_n = strata.sum(inverse)
    shift = factor * divide((1 - estimated_n / n) ** 2, estimated_n, 0.0)
    if rule == "adjust":
        shift = shift + lonely * divide(rest, estimated_n, 0.0)
    within = WithinStrata(strata, strata.expand(factor) * inverse, inverse)
    return Joined(
        (
            FormVariance(within, Clusters(units), shares),
            FormVariance(SumOfSquares(shift), Clusters(rows)),
        )
    )
