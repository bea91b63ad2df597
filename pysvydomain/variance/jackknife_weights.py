"""The weights of a delete-one jackknife, which need not be stored."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pysvydomain.arrays import Floats, Ints, Matrix, dense, scale_rows
from pysvydomain.groups import Groups
from pysvydomain.variance.clusters import Clusters
from pysvydomain.variance.replicates import ReplicateWeights


@dataclass(frozen=True, eq=False)
class JackknifeWeights(ReplicateWeights):
    """Replicate r drops cluster deleted[r] and scales up the rest of its stratum.

    Nothing of size clusters × replicates is stored. Where `everywhere` is set, as for a lonely
    cluster, the rest of the whole sample is scaled up instead.
    """

    base: Floats
    clusters: Clusters
    strata: Groups
    deleted: Ints
    inflation: Floats
    everywhere: Floats

    def __len__(self) -> int:
        return len(self.deleted)

    def totals(self, matrix: Matrix) -> Floats:
        by_cluster = self.clusters.totals(matrix, self.base)
        by_cluster = sparse.csr_array(by_cluster) if sparse.issparse(by_cluster) else by_cluster
        by_stratum = self._to_strata @ by_cluster
        strata, places = np.unique(self.strata.codes[self.deleted], return_inverse=True)
        own, dropped = dense(by_stratum[strata]), by_cluster[self.deleted]
        # Differences of the same sums, so that a domain that is deleted whole is exactly zero.
        others = by_stratum.sum(axis=0) - own
        factors = np.stack([self.everywhere, self.inflation])[:, :, None]
        shared = np.empty((2, len(strata), 1))
        shared[:, places] = factors
        if not (sparse.issparse(dropped) and np.array_equal(shared[:, places], factors)):
            return factors[0] * others[places] + factors[1] * (own[places] - dense(dropped))
        # The replicates of a stratum differ only in the columns where their cluster has entries.
        totals = (shared[0] * others + shared[1] * own)[places]
        dropped.sum_duplicates()
        entries = dropped.tocoo()
        row, cell = entries.row, (places[entries.row], entries.col)
        kept = own[cell] - entries.data
        totals[row, entries.col] = self.everywhere[row] * others[cell] + self.inflation[row] * kept
        return totals

    def column(self, replicate: int) -> Floats:
        cluster = self.deleted[replicate]
        own = self.strata.codes == self.strata.codes[cluster]
        factors = np.where(own, self.inflation[replicate], self.everywhere[replicate])
        factors[cluster] = 0.0
        return self.base * self.clusters.groups.expand(factors)

    def select(self, replicates: slice) -> "JackknifeWeights":
        return replace(
            self,
            deleted=self.deleted[replicates],
            inflation=self.inflation[replicates],
            everywhere=self.everywhere[replicates],
        )

    def ranks(self, groups: Groups) -> Ints:
        """Each cluster with a replicate is a dimension, but a whole stratum's add up to a constant.

        The constant is one more, unless the group's clusters span it already.
        """
        present = self.clusters.totals(groups.matrix()).sign()
        resampled = np.zeros(len(self.strata.codes))
        resampled[self.deleted] = 1.0
        counts = sparse.coo_array(self._to_strata @ scale_rows(present, resampled))
        sizes = self.strata.sizes[counts.row]
        whole = Groups(counts.col, groups.count).sum(1.0 * ((counts.data == sizes) & (sizes > 1)))
        ranks = np.minimum(resampled @ present - whole + 1, present.sum(axis=0))
        return np.minimum(ranks, len(self)).astype(int)

    @cached_property
    def _to_strata(self) -> Matrix:
        return self.strata.matrix().T.tocsr()
