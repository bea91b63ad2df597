"""Replicate weights, and the variance from replicate estimates."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pysvydomain.arrays import Floats, Ints, Matrix, divide, scale_rows
from pysvydomain.errors import counted
from pysvydomain.groups import Groups
from pysvydomain.threads import in_threads
from pysvydomain.variance.clusters import Clusters
from pysvydomain.variance.ranks import ranks_by_group

# The most entries that the sums for one block of replicates may hold.
BLOCK_ENTRIES = 8_000_000
# From this many multiplications on, a product is shared between two threads.
LONG_PRODUCT = 10_000_000


class ReplicateWeights(ABC):
    """R sets of weights for n rows. Estimators ask for sums, and need never see n × R numbers."""

    @abstractmethod
    def __len__(self) -> int:
        """The number of replicates."""

    @abstractmethod
    def totals(self, matrix: Matrix) -> Floats:
        """The R × K weighted totals of the columns of a dense or sparse n × K matrix."""

    @abstractmethod
    def column(self, replicate: int) -> Floats:
        """The full weights of one replicate."""

    @abstractmethod
    def select(self, replicates: slice) -> "ReplicateWeights":
        """Some of the replicates, without copying them."""

    def __iter__(self) -> Iterator[Floats]:
        return (self.column(replicate) for replicate in range(len(self)))

    def sum(self, groups: Groups, values: Floats) -> Floats:
        """Weighted sums by replicate and group: R × G for a vector, R × G × k for k columns."""
        if values.ndim == 1:
            return self.totals(groups.matrix(values))
        if groups.count == 1:
            inside = values if groups.complete else np.where(groups.inside[:, None], values, 0.0)
            return self.totals(inside)[:, None, :]
        shape = (len(self), groups.count, values.shape[1])
        step = max(1, BLOCK_ENTRIES // max(len(values), 1))
        if 0 < values.shape[1] <= step:
            return self.totals(groups.blocks(values)).reshape(shape)
        sums = np.empty(shape)
        for start in range(0, values.shape[1], step):
            part = sums[:, :, start : start + step]
            part[:] = self.totals(groups.blocks(values[:, start : start + step])).reshape(
                part.shape
            )
        return sums

    def ranks(self, groups: Groups) -> Ints:
        """The rank of each group's rows of the n × R matrix of weights."""
        rows = groups.matrix().tocsc()
        return ranks_by_group(np.column_stack(list(self)), rows.indices, np.diff(rows.indptr))

    def in_blocks(self, estimate: Callable[["ReplicateWeights"], Floats], entries: int) -> Floats:
        """Stack `estimate` over blocks of replicates, where one replicate needs `entries`."""
        step = max(1, BLOCK_ENTRIES // max(entries, 1))
        first = estimate(self.select(slice(0, step)))
        if len(self) <= step:
            return first
        stacked = np.empty((len(self), *first.shape[1:]))
        stacked[:step] = first
        for start in range(step, len(self), step):
            stacked[start : start + step] = estimate(self.select(slice(start, start + step)))
        return stacked

    def each(self, estimate: Callable[[Floats], Floats]) -> Floats:
        """Stack an estimate that has to be computed for one set of weights at a time."""
        return np.array([np.ravel(estimate(weights)) for weights in self])


@dataclass(frozen=True, eq=False)
class FactorWeights(ReplicateWeights):
    """Weights base_k · factors[cluster of k, r]. Without `clusters`, a factor for each row."""

    base: Floats | None
    factors: Floats
    clusters: Clusters | None = None

    def __len__(self) -> int:
        return self.factors.shape[1]

    def totals(self, matrix: Matrix) -> Floats:
        if self.clusters is not None:
            matrix = self.clusters.totals(matrix, self.base)
        elif self.base is not None:
            matrix = scale_rows(matrix, self.base)
        if not sparse.issparse(matrix) or matrix.nnz * len(self) < LONG_PRODUCT:
            return (matrix.T @ self.factors).T
        # Reading the factors sets the pace, and two cores read faster than one.
        halves = zip(
            _halved(sparse.csr_array(matrix)), np.array_split(self.factors, 2), strict=True
        )
        first, second = in_threads(lambda pair: pair[0].T @ pair[1], list(halves))
        return np.add(first, second, out=first).T

    def column(self, replicate: int) -> Floats:
        factors = self.factors[:, replicate]
        if self.clusters is not None:
            factors = self.clusters.groups.expand(factors)
        return factors if self.base is None else self.base * factors

    def select(self, replicates: slice) -> "FactorWeights":
        return replace(self, factors=self.factors[:, replicates])

    def ranks(self, groups: Groups) -> Ints:
        units = groups.matrix()
        units = (units if self.clusters is None else self.clusters.totals(units)).tocsc()
        return ranks_by_group(self.factors, units.indices, np.diff(units.indptr))


def _halved(matrix: Matrix) -> Iterator[Matrix]:
    """The upper and lower half of a CSR matrix, cut where `np.array_split` would cut."""
    middle = (matrix.shape[0] + 1) // 2
    for starts in (matrix.indptr[: middle + 1], matrix.indptr[middle:]):
        stored = slice(starts[0], starts[-1])
        parts = (matrix.data[stored], matrix.indices[stored], starts - starts[0])
        yield sparse.csr_array(parts, shape=(len(starts) - 1, matrix.shape[1]))


@dataclass(frozen=True, eq=False)
class Replication:
    """Replicate weights, and the variance scale · Σ_r rscales_r (θ_r − centre)².

    The centre is the full-sample estimate if `mse` is set, and otherwise the replicates' mean.

    Attributes
    ----------
    combined : whether the user gave full weights, which R's `weights` then shows, or factors.
    stated_df : the degrees of freedom, if the user gave them.
    unadjusted : the weights that it was made with. `replace(weights=...)` keeps them, since
        their rank tells how many clusters a domain has, which calibration hides.
    signs : ±1 for each row of the deviations, where some count negatively.
    """

    weights: ReplicateWeights
    kind: str
    scale: float
    rscales: Floats
    mse: bool
    combined: bool = False
    stated_df: int | None = None
    unadjusted: ReplicateWeights | None = None
    signs: Floats | None = None

    def __post_init__(self) -> None:
        if self.unadjusted is None:
            object.__setattr__(self, "unadjusted", self.weights)

    def ranks(self, groups: Groups) -> Ints:
        """The rank of each group's replicate weights, before any adjustment."""
        assert self.unadjusted is not None
        return self.unadjusted.ranks(groups)

    def describe(self) -> str:
        """The line that a printed design shows."""
        parts = [self.kind, counted(len(self.weights), "replicate"), f"scale {self.scale:.4g}"]
        if (self.rscales != 1).any():
            ends = dict.fromkeys(f"{end:.4g}" for end in (self.rscales.min(), self.rscales.max()))
            parts.append(f"rscales {' to '.join(ends)}")
        return ", ".join([*parts, f"centred at {'the estimate' if self.mse else 'their mean'}"])

    def without_weights(self) -> "Replication":
        """The rule alone, small enough for a result to keep."""
        empty = FactorWeights(None, np.empty((0, len(self.weights))))
        return replace(self, weights=empty, unadjusted=empty)

    def variances(self, replicates: Floats, estimates: Floats) -> Floats:
        """The variances of K estimates, from their R × K replicates."""
        variances = np.empty(len(estimates))
        step = max(8, BLOCK_ENTRIES // 4 // max(len(replicates), 1))
        for start in range(0, len(estimates), step):
            part = slice(start, start + step)
            squares = self.deviations(replicates[:, part], estimates[part]) ** 2
            variances[part] = squares.sum(axis=0) if self.signs is None else self.signs @ squares
        return variances

    def covariance(self, replicates: Floats, estimates: Floats) -> Floats:
        """Their K × K covariance matrix."""
        deviations = self.deviations(replicates, estimates)
        return (deviations.T if self.signs is None else deviations.T * self.signs) @ deviations

    def deviations(self, replicates: Floats, estimates: Floats) -> Floats:
        """The R × K matrix whose cross-product, with `signs` if any, is the covariance."""
        return self.centred(replicates, estimates) * np.sqrt(self.scale * self.rscales)[:, None]

    def centred(self, replicates: Floats, estimates: Floats) -> Floats:
        """As in R, a replicate in which an estimate does not exist adds nothing to its variance."""
        exists = np.isfinite(replicates)
        if exists.all() and (self.mse or (self.rscales > 0).all()) and len(replicates):
            return replicates - (estimates if self.mse else replicates.mean(axis=0))
        centre = estimates
        if not self.mse:
            counts = exists & (self.rscales > 0)[:, None]
            centre = divide(np.where(counts, replicates, 0.0).sum(axis=0), counts.sum(axis=0), 0.0)
        centred = np.where(exists, replicates, centre) - centre
        if len(replicates):
            centred[:, ~exists.any(axis=0)] = np.nan
        return centred
