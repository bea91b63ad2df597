"""The variance of one stage of stratified sampling, with R's rules for lonely clusters."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pysvydomain.arrays import Bools, Floats, Ints, Matrix, divide, scale_rows
from pysvydomain.errors import LonelyPSUError, counted, listing
from pysvydomain.groups import Groups
from pysvydomain.variance.clusters import Clusters
from pysvydomain.variance.engine import Piece
from pysvydomain.variance.forms import SumOfSquares, WithinStrata
from pysvydomain.variance.influence import Influence

LONELY_RULES = ("fail", "remove", "certainty", "adjust", "average")


def lonely_error(names: list[str]) -> LonelyPSUError:
    """The error for strata with one sampled cluster under the rule "fail"."""
    which = f"stratum {names[0]} has"
    if len(names) > 1:
        more = f" and {len(names) - 4:,} more" if len(names) > 4 else ""
        which = f"each of {len(names):,} strata ({'; '.join(names[:4])}{more}) has"
    return LonelyPSUError(
        f"{which} one sampled cluster, so its variance can't be estimated.\n"
        'Merge it with a similar stratum, or pass lonely_psu="adjust" (conservative), '
        '"average", "remove" or "certainty" to svydesign.'
    )


@dataclass(frozen=True, eq=False)
class _Cells:
    """The pairs of stratum and column in which the column's domain has rows."""

    stratum: Ints
    column: Ints
    lonely: Bools
    # The cells of one column within one cluster of the stage above.
    siblings: Groups


@dataclass(frozen=True, eq=False)
class StageVariance:
    """Σ_h n_h/(n_h − 1) Σ_i c_i (t_hi − t̄_h)² (Särndal, Swensson and Wretman 1992, ch. 4).

    Attributes
    ----------
    clusters : rows into this stage's clusters.
    strata : clusters into strata.
    parents : strata into the clusters of the stage above. A lonely rule acts within each.
    corrections : c_i, the cluster's 1 − f times the sampling fractions of the stages above.
    lonely : the names, by number, of the strata with one cluster that are no census.
    centring : weights for the stratum mean, if it is not the plain one.
    uncentred : d_i of a further Σ d_i t_hi², which Horvitz–Thompson forms have.
    """

    clusters: Clusters
    strata: Groups
    parents: Groups
    corrections: Floats
    lonely: Mapping[int, str]
    rule: str = "fail"
    within_domains: bool = False
    centring: Floats | None = None
    uncentred: Floats | None = None

    def pieces(self, influence: Influence) -> list[Piece]:
        totals = influence.map_rows(self.clusters.smallest_totals)
        if self.lonely and self.rule == "fail":
            self._refuse(influence.support)
        pieces = self._centred(totals)
        if self.uncentred is not None:
            # The same totals as the first piece, which the rule "average" has scaled up.
            pieces.append((SumOfSquares(self.uncentred), pieces[0][1]))
        return pieces

    def _centred(self, totals: Influence) -> list[Piece]:
        if self.rule not in ("adjust", "average") or not (self.lonely or self.within_domains):
            return [(self._form, totals)]
        if self.rule == "average":
            return [(self._form, self._averaged(totals))]
        shifts = SumOfSquares(self.strata.sum(self._form.coefficients))
        return [(self._form, totals), (shifts, self._shifts(totals))]

    @cached_property
    def _form(self) -> WithinStrata:
        sizes = self.strata.sizes
        small_sample = self.strata.expand(sizes / np.maximum(sizes - 1, 1))
        return WithinStrata(self.strata, self.corrections * small_sample, self.centring)

    @cached_property
    def _is_lonely(self) -> Bools:
        return np.isin(np.arange(self.strata.count), list(self.lonely))

    def _refuse(self, support: Groups | None) -> None:
        touched = self._is_lonely
        if support is not None:
            touched = touched & self.strata.any(self.clusters.groups.any(support.inside))
        if touched.any():
            raise lonely_error(
                [self.lonely[stratum] for stratum in np.flatnonzero(touched).tolist()]
            )

    def _averaged(self, totals: Influence) -> Influence:
        """Give each lonely stratum the mean contribution of the others, by scaling those up."""
        cells = self._cells(totals)
        others = cells.siblings.sum(1.0 * ~cells.lonely)
        inflation = cells.siblings.expand(np.sqrt(divide(cells.siblings.sizes, others)))
        factors = inflation * ~cells.lonely
        if totals.support is None:
            if np.isnan(factors).any():
                raise self._nothing_to_average(cells.stratum[np.isnan(factors)])
            by_cluster = self.strata.expand(factors)
            return totals.map_rows(lambda matrix, _: scale_rows(matrix, by_cluster))
        # A domain with only lonely strata gets NaN here, and so a missing variance, as in R.
        stranded = np.isnan(factors)
        entries = sparse.coo_array(totals.direct)
        keys = cells.stratum * totals.width + cells.column
        order = np.argsort(keys)
        wanted = self.strata.codes[entries.row].astype(np.int64) * totals.width + entries.col
        found = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
        a_cluster = self.strata.pick(np.arange(len(self.strata.codes)))[cells.stratum[stranded]]
        values = np.concatenate([entries.data * factors[found], factors[stranded]])
        places = np.r_[entries.row, a_cluster], np.r_[entries.col, cells.column[stranded]]
        return Influence(sparse.csr_array((values, places), shape=entries.shape))

    def _shifts(self, totals: Influence) -> Influence:
        """Each lonely stratum's mean total less the mean over the strata present."""
        to_strata = self.strata.matrix().T.tocsr()
        sizes = self.strata.sizes.astype(float)
        if totals.support is None:
            means = self.parents.matrix(1 / self.parents.expand(self.parents.sum(sizes))).T
            lonely_in = self.parents.where(self._is_lonely).matrix()

            def shift(matrix: Matrix, _: Floats | None) -> Matrix:
                sums = to_strata @ matrix
                return scale_rows(sums, 1.0 * self._is_lonely) - lonely_in @ (means @ sums)

            return totals.map_rows(shift)
        cells = self._cells(totals)
        shape = (self.strata.count, totals.width)
        if not len(cells.stratum):
            return Influence(sparse.csr_array(shape))
        sums = sparse.csr_array(to_strata @ totals.direct)[cells.stratum, cells.column]
        grand = cells.siblings.sum(sums) / cells.siblings.sum(sizes[cells.stratum])
        shifts = (sums / sizes[cells.stratum] - cells.siblings.expand(grand)) * cells.lonely
        return Influence(sparse.csr_array((shifts, (cells.stratum, cells.column)), shape=shape))

    def _cells(self, totals: Influence) -> _Cells:
        """The cells of a block. With no support, one column stands for all."""
        if totals.support is None:
            everywhere = np.arange(self.strata.count)
            return _Cells(everywhere, 0 * everywhere, self._is_lonely, self.parents)
        present = self.clusters.totals(totals.support.matrix()).sign()
        counts = sparse.coo_array(self.strata.matrix().T @ present)
        lonely = self._is_lonely[counts.row]
        if self.within_domains:
            sampled = self.strata.sum(self.corrections) > 0
            lonely = lonely | ((counts.data == 1) & sampled[counts.row])
        starts = np.arange(0, totals.width, max(totals.support.count, 1))
        stratum = np.tile(counts.row, len(starts)).astype(np.int64)
        column = (starts[:, None] + counts.col).ravel()
        parents = replace(self.parents, codes=self.parents.codes[stratum])
        siblings, _, _ = Groups(column, totals.width).cross(parents)
        return _Cells(stratum, column, np.tile(lonely, len(starts)), siblings)

    def _nothing_to_average(self, strata: Ints) -> LonelyPSUError:
        return LonelyPSUError(
            f'lonely_psu="average" has nothing to average for '
            f"{counted(len(strata), 'stratum', 'strata')} "
            f"({listing((self.lonely[stratum] for stratum in strata), 3)}): no stratum beside it "
            'has two clusters. Use lonely_psu="adjust", "remove" or "certainty".'
        )
