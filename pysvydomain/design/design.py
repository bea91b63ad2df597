"""The design object: the data, the weights, and how variances are estimated."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from pysvydomain.arrays import Bools, Floats, Ints
from pysvydomain.design.sampling import Sampling
from pysvydomain.errors import SurveyError
from pysvydomain.groups import Groups, occurring
from pysvydomain.variance.engine import Component, Linearization
from pysvydomain.variance.forms import table_places
from pysvydomain.variance.influence import Influence
from pysvydomain.variance.replicates import FactorWeights, ReplicateWeights, Replication
from pysvydomain.variance.statistic import Statistic
from pysvydomain.variance.uncertainty import Uncertainty

# The rank of more adjusted replicates than this would take longer than any estimate.
MOST_RANKED = 1_000


class Adjustment(Protocol):
    """A change of the weights, such as calibration, that the variance must allow for."""

    @property
    def before(self) -> Floats:
        """The weights that the step started from."""

    def residuals(self, influence: Influence) -> Influence:
        """The part of the influence values that the adjustment leaves to chance."""

    def redo(self, replicates: ReplicateWeights) -> ReplicateWeights:
        """Take the same step in each replicate."""


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """A survey design. Make one with `svydesign` or `svrepdesign`; it never changes afterwards.

    A subset keeps every row and only marks those that are in it, so `frame` and `row_weights`
    always cover the whole sample. Of the attributes, `data` is the one meant for users.
    """

    frame: pd.DataFrame
    row_weights: Floats
    in_subset: Bools
    # The strata and clusters, unless all that is known are replicate weights.
    sampling: Sampling | None
    # The parts of the linearized variance, likewise.
    components: tuple[Component, ...]
    replication: Replication | None = None
    adjustments: tuple[Adjustment, ...] = ()
    # What the printed design says of its making, as pairs of topic and text.
    facts: tuple[tuple[str, str], ...] = ()

    def __post_init__(self) -> None:
        self.row_weights.setflags(write=False)
        self.in_subset.setflags(write=False)

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the rows that are in the design's subset (R's `design$variables`)."""
        return self.frame.loc[self.in_subset].copy()

    def __len__(self) -> int:
        return int(self.in_subset.sum())

    @cached_property
    def active(self) -> Bools:
        """The rows that take part in estimates: in the subset, and with a weight."""
        return self.in_subset & (self.row_weights != 0)

    @property
    def design_weights(self) -> Floats:
        """The weights before any adjustment."""
        return self.adjustments[0].before if self.adjustments else self.row_weights

    def changed(self, fact: tuple[str, str] | None = None, **fields: Any) -> "Design":
        """A design like this one but for some fields, with one more line in its description."""
        return replace(self, facts=self.facts + ((fact,) if fact else ()), **fields)

    def restricted(self, keep: Bools) -> "Design":
        """The subset of the rows that are kept."""
        return replace(self, in_subset=self.in_subset & keep)

    def uncertainty(self, statistic: Statistic) -> Uncertainty:
        """The variances of a statistic that was computed with this design's weights."""
        return Uncertainty.of(statistic, self.linearization, self.replication)

    @property
    def linearization(self) -> Linearization | None:
        """The linearized variance, if the design supports it."""
        return Linearization(self.components, self.adjustments) if self.components else None

    def spread(self, groups: Groups) -> tuple[Ints, Ints]:
        """In how many clusters and strata each group has rows with a weight.

        Where the design does not know them, each row counts as a cluster of one stratum.
        """
        groups = groups.where(self.active)
        if self.sampling is None:
            return groups.sizes, np.minimum(groups.sizes, 1)
        stage = self.sampling.first
        by_cluster = stage.clusters.totals(groups.matrix())
        clusters = np.bincount(by_cluster.indices, minlength=groups.count)
        shape = (stage.strata.count, groups.count)
        if shape[0] * shape[1] > 4 * by_cluster.nnz:
            by_stratum = stage.strata.matrix().T.tocsr() @ by_cluster
            return clusters, np.bincount(by_stratum.indices, minlength=groups.count)
        cells = table_places(by_cluster, stage.strata)
        return clusters, occurring(cells, shape[0] * shape[1]).reshape(shape).sum(axis=0)

    def clusters_and_df(self, groups: Groups, *, recount: bool = True) -> tuple[Ints, Floats]:
        """Each group's clusters, and its degrees of freedom: clusters minus strata.

        With replicates they are, as in R, the rank of the group's replicate weights minus one.
        Calibration raises that rank but adds no information. Without `recount` it has no say.
        """
        clusters, strata = self.spread(groups)
        if self.replication is None:
            return clusters, (clusters - strata).astype(float)
        groups = groups.where(self.active)
        ranks = self.replication.ranks(groups)
        if self.sampling is None:
            # Rows whose weights all move in step are one cluster, as far as replicates can tell.
            clusters = np.where(ranks == 1, 1, clusters)
        if self.replication.stated_df is not None:
            return clusters, np.where(clusters > 0, float(self.replication.stated_df), 0.0)
        if recount and self.adjustments and _can_be_ranked(self.replication.weights):
            ranks = self.replication.weights.ranks(groups)
        return clusters, np.maximum(ranks - 1.0, 0.0)

    def degf(self) -> int:
        """The design's degrees of freedom."""
        return self._degf

    def unadjusted_df(self) -> float:
        """The same before any calibration of replicates, for the small-domain intervals."""
        return float(self.clusters_and_df(Groups.single(len(self.frame)), recount=False)[1][0])

    @cached_property
    def _degf(self) -> int:
        return int(self.clusters_and_df(Groups.single(len(self.frame)))[1][0])

    def __repr__(self) -> str:
        from pysvydomain.design.summary import describe

        return describe(self)

    def summary(self) -> str:
        """The printed description, with the weights' range and the size of each stratum."""
        from pysvydomain.design.summary import summarize

        return summarize(self)


def _can_be_ranked(adjusted: ReplicateWeights) -> bool:
    return isinstance(adjusted, FactorWeights) and len(adjusted) <= MOST_RANKED


def check_design(design: object) -> Design:
    """Refuse anything but a design."""
    if not isinstance(design, Design):
        raise SurveyError(
            f"design= must be a survey design, not {type(design).__name__}. Describe the sample "
            'first, as in svydesign(ids="~1", weights="~w", data=frame), and mind the order of '
            "the arguments."
        )
    return design
