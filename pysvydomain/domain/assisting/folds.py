"""The folds in which a learner is cross-fitted. A cluster is never split between two."""

from typing import Any

import numpy as np

from pysvydomain.arrays import Bools, Ints, divide
from pysvydomain.design.columns import read_factors, refuse_missing
from pysvydomain.design.crossing import Crossing
from pysvydomain.design.design import Design
from pysvydomain.domain.arguments import are_names
from pysvydomain.errors import SurveyError, counted
from pysvydomain.formula import Context
from pysvydomain.groups import Groups, renumber

DEFAULT_FOLDS = 10


def read_folds(
    spec: Any, design: Design, rows: Bools, context: Context, rng: np.random.Generator
) -> Groups:
    """Deal the clusters of `rows` into a number of folds, or read the folds from a formula."""
    clusters, strata = _clusters(design, rows)
    if are_names(spec) and len(spec):
        folds = Crossing.of(read_factors(spec, design.frame, context, "folds"), rows).rows
        refuse_missing(rows & ~folds.inside, design.frame, "folds", spec)
        if design.sampling is not None and folds.cross(clusters)[0].count > clusters.count:
            raise SurveyError(
                f"folds={spec!r} splits some clusters between folds, which would make the standard "
                "errors too small. Keep each cluster in one fold, or pass a number of folds."
            )
    elif spec is None or (isinstance(spec, int | np.integer) and spec >= 2):
        count = int(min(spec or DEFAULT_FOLDS, clusters.count))
        # Dealt in turn within strata, so that each fold is like a sample of the same design.
        dealt = np.empty(clusters.count, dtype=int)
        dealt[np.lexsort((rng.random(clusters.count), strata))] = np.arange(clusters.count) % count
        folds = Groups(clusters.expand(dealt, -1), count)
    else:
        raise SurveyError(
            f'folds= must be a whole number from 2, or a formula such as "~fold", not {spec!r}.'
        )
    if folds.count < 2:
        raise SurveyError(
            f"A learner is cross-fitted in two or more folds of whole clusters, but the rows make "
            f"only {counted(folds.count, 'fold')}. Check the subset and folds=, or use no learner."
        )
    return folds


def _clusters(design: Design, rows: Bools) -> tuple[Groups, Ints]:
    """The first-stage clusters that have some of the rows, and the stratum of each."""
    stage = None if design.sampling is None else design.sampling.first
    every = _resampled_together(design) if stage is None else stage.clusters.groups
    codes = np.full(len(rows), -1)
    codes[rows], kept = renumber(every.codes[rows], every.count)
    strata = np.zeros(len(kept), dtype=int) if stage is None else stage.strata.codes[kept]
    return Groups(codes, len(kept)), strata


def _resampled_together(design: Design) -> Groups:
    """Where only replicate weights are known, a cluster's rows lose weight in the same replicates.

    Rows that never lose any, as in a paired jackknife, are told apart by where they gain.
    """
    assert design.replication is not None
    losses, gains = np.zeros((2, len(design.frame)), dtype=np.uint64)
    marks = np.random.default_rng(0).integers(1, 2**63, len(design.replication.weights), np.uint64)
    for mark, weights in zip(marks, design.replication.weights, strict=True):
        factors = divide(weights, design.row_weights, 1.0)
        # Halfway to the extremes, since calibration moves the factors a little.
        losses[factors < (1 + min(factors.min(), 0.9)) / 2] += mark
        gains[factors > (1 + max(factors.max(), 1.1)) / 2] += mark
    patterns, codes = np.unique(np.where(losses > 0, losses, ~gains), return_inverse=True)
    return Groups(codes, len(patterns))
