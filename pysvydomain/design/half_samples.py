"""Balanced repeated replication, and Fay's form of it (Wolter 2007, ch. 3; Judkins 1990)."""

from typing import Any

import numpy as np

from pysvydomain.arrays import Floats, Ints
from pysvydomain.design.hadamard import given_signs, signs_above
from pysvydomain.design.resampling import first_rows_of
from pysvydomain.design.sampling import Stage
from pysvydomain.errors import DesignError, counted, listing, match_choice, warn
from pysvydomain.variance.replicates import FactorWeights, Replication


def half_samples(
    stage: Stage,
    weights: Floats,
    kind: str,
    mse: bool,
    rho: float,
    *,
    match: Ints | None,
    small: str,
    large: str,
    hadamard_matrix: Any,
) -> Replication:
    """Each pair of halves follows one row of a Hadamard matrix, with factors 2 − ρ and ρ."""
    small = match_choice("small", small, ("fail", "split", "merge"))
    large = match_choice("large", large, ("split", "merge", "fail"))
    _check_sizes(stage, small, large)
    first_rows = first_rows_of(stage)
    keys = (first_rows,) if match is None else (first_rows, match[first_rows])
    pair, side = _halves(stage, np.lexsort(keys), small, large)
    pairs = int(pair.max()) + 1
    matrix = signs_above(pairs) if hadamard_matrix is None else given_signs(hadamard_matrix, pairs)
    factors = 1 + (1 - rho) * side[:, None] * matrix[pair + 1]
    count = len(matrix)
    replicates = FactorWeights(weights, factors, stage.clusters)
    return Replication(replicates, kind, 1 / (count * (1 - rho) ** 2), np.ones(count), mse)


def _halves(stage: Stage, order: Ints, small: str, large: str) -> tuple[Ints, Floats]:
    """Each cluster's pair, and its side: 1, −1, or 0 if it is in both halves.

    As in R, the pairs from small strata come first, and then those from large ones.
    """
    strata = stage.strata
    sizes = strata.expand(strata.sizes)
    section = np.select([sizes == 1, sizes > 2], [0, 1], 2)
    merged_small = (sizes == 1) & (small == "merge")
    block = np.where(merged_small, -1, strata.codes)
    order = order[np.lexsort((block[order], section[order]))]
    starts = np.flatnonzero(np.diff(block[order], prepend=-2))
    lengths = np.diff(starts, append=len(order))
    place, length = np.arange(len(order)) - np.repeat(starts, lengths), np.repeat(lengths, lengths)
    merged_large = (section[order] == 1) & (large == "merge")
    # With an odd number of small strata, the last joins the first half of the pair before it.
    opens = np.where(
        merged_large, place == 0, (place % 2 == 0) & (place < np.maximum(length - 1, 1))
    )
    first_half = np.where(merged_large, place < length // 2, place % 2 == 0)
    pair, side = np.empty(len(order), dtype=int), np.empty(len(order))
    pair[order] = np.cumsum(opens) - 1
    side[order] = np.where(length == 1, 0.0, np.where(first_half, 1.0, -1.0))
    if uneven := np.count_nonzero(np.bincount(pair, side)):
        warn(
            f"Merging leaves {counted(uneven, 'stratum', 'strata')} with more clusters in one half "
            'than in the other, which overstates the variance of totals. type="JKn" does not.'
        )
    return pair, side


def _check_sizes(stage: Stage, small: str, large: str) -> None:
    sizes = stage.strata.sizes

    def refuse(strata: Ints, fault: str, remedy: str) -> None:
        if len(strata):
            names = listing(stage.stratum_names(strata), 3, quote=False)
            raise DesignError(
                f"Half-samples need two clusters in each stratum, and "
                f"{counted(len(strata), 'stratum has', 'strata have')} {fault} ({names}). "
                f'Pass {remedy}, or use type="JKn".'
            )

    single = np.flatnonzero(sizes == 1)
    if small == "fail":
        remedy = 'small="merge" to pair such strata, or small="split" if they were certain'
        refuse(single, "one", remedy)
    if small == "merge" and len(single) == 1:
        refuse(single, "one, with no other such stratum to merge with", 'small="split"')
    if large == "fail":
        refuse(np.flatnonzero(sizes > 2), "more", 'large="split" or "merge"')
    if large == "split":
        odd = np.flatnonzero((sizes > 2) & (sizes % 2 == 1))
        refuse(odd, "an odd number, which can't be split into pairs", 'large="merge"')
