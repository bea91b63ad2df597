"""The stages of a sample: its strata, clusters and sampling fractions."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from pysvydomain.arrays import Floats, Ints
from pysvydomain.errors import DesignError, counted, listing, warn
from pysvydomain.formula import Factor
from pysvydomain.groups import Groups
from pysvydomain.variance.clusters import Clusters
from pysvydomain.variance.stages import StageVariance

# A stratum with less than this share unsampled is a census, as in R.
CENSUS = 1e-7


@dataclass(frozen=True, eq=False)
class Stage:
    """One stage of sampling.

    Attributes
    ----------
    clusters : rows into the units drawn at this stage.
    strata : those units into strata.
    parents : strata into the units of the stage above.
    name : the variable that identifies the units, or None if they are the rows.
    identity : the factors, by row, that together name a stratum.
    fractions : each unit's sampling fraction, or None if drawn with replacement.
    """

    clusters: Clusters
    strata: Groups
    parents: Groups
    name: str | None
    identity: Mapping[str, Factor]
    fractions: Floats | None = None

    @property
    def row_strata(self) -> Groups:
        """Rows into strata."""
        return Groups(self.strata.codes[self.clusters.groups.codes], self.strata.count)

    def stratum_names(self, strata: Ints) -> list[str]:
        """Name strata as "'h' = 5"."""
        if not len(strata):
            return []
        rows = self.row_strata.pick(np.arange(len(self.clusters.groups.codes)))[strata]
        return [
            ", ".join(f"{name!r} = {f.labels[f.codes[row]]}" for name, f in self.identity.items())
            or "'the whole sample'"
            for row in rows
        ]

    def corrections(self) -> Floats:
        """Each unit's finite population correction, 1 − f."""
        if self.fractions is None:
            return np.ones(self.clusters.groups.count)
        return np.where(1 - self.fractions < CENSUS, 0.0, 1 - self.fractions)


@dataclass(frozen=True, eq=False)
class Sampling:
    """How a sample was drawn, and what to do about strata with one cluster."""

    stages: tuple[Stage, ...]
    lonely_psu: str = "fail"
    adjust_domain_lonely: bool = False
    ultimate_cluster: bool = False
    # "" for equal probabilities in each stratum, the name of a PPS method, or "twophase".
    method: str = ""

    @property
    def first(self) -> Stage:
        """The stage of the primary sampling units."""
        return self.stages[0]

    def variances(self) -> tuple[StageVariance, ...]:
        """The stages' parts of the variance. Below a stage drawn with replacement there is none."""
        return tuple(self._variance(stage, above) for stage, above in self._contributing())

    def check_resampling(self) -> None:
        """Refuse a design whose variance can't be found by resampling its first stage."""
        lost = {"twophase": "the first phase", "poisson": "the random sample size"}
        if self.method in lost:
            raise DesignError(
                f"Replicates of this design would leave out the variance from {lost[self.method]}. "
                "Use the design as it is, or pass replicate weights made for it to svrepdesign."
            )

    def _contributing(self) -> Iterator[tuple[Stage, Floats]]:
        above = np.ones(1)
        for stage in self.stages:
            above = above[stage.parents.codes][stage.strata.codes]
            yield stage, above
            if stage.fractions is None or self.ultimate_cluster:
                return
            above = above * stage.fractions

    def _variance(self, stage: Stage, above: Floats) -> StageVariance:
        corrections = above * stage.corrections()
        lonely = np.flatnonzero((stage.strata.sizes == 1) & (stage.strata.sum(corrections) > 0))
        return StageVariance(
            stage.clusters,
            stage.strata,
            stage.parents,
            corrections,
            dict(zip(lonely.tolist(), stage.stratum_names(lonely), strict=True)),
            self.lonely_psu,
            self.adjust_domain_lonely,
        )

    def stratified_by(self, name: str, factor: Factor) -> "Sampling":
        """Split the first stage's strata by a factor that is constant within its clusters."""
        if self.method in ("twophase", "ppsmat"):
            raise DesignError(
                f"The strata of a {self.method} design can't be split by {name!r} afterwards. "
                "Describe all the strata when you make the design."
            )
        first = self.first
        by_cluster = first.clusters.groups.pick(factor.codes)
        strata, _, _ = first.strata.cross(Groups(by_cluster, len(factor.levels)))
        split = replace(
            first,
            strata=strata,
            parents=Groups.single(strata.count),
            identity={**first.identity, name: factor},
        )
        return replace(self, stages=(split, *self.stages[1:]))


def build_stages(
    ids: Mapping[str, Factor], strata: Mapping[str, Factor], rows: int, check_strata: bool
) -> tuple[Stage, ...]:
    """Nest each stage's strata in the clusters above, and its clusters in those strata."""
    names: list[str | None] = [*ids] or [None]
    if len(strata) > len(names):
        warn(
            f"strata= has {counted(len(strata), 'term')} but ids= has "
            f"{counted(len(names), 'stage')}. The terms are read as the strata of successive "
            f"stages, not crossed, so {listing(list(strata)[len(names) :])} plays no part. "
            f'To cross them, write strata="~interaction({", ".join(strata)})".'
        )
    stages = []
    above, identity = Groups.single(rows), dict[str, Factor]()
    for number, name in enumerate(names):
        row_strata = above
        parents: Ints = np.arange(above.count)
        if number < len(strata):
            key, factor = list(strata.items())[number]
            row_strata, _, parents = Groups(factor.codes, len(factor.levels)).cross(above)
            identity = {**identity, key: factor}
        if name is None:
            clusters, cluster_strata = Groups(np.arange(rows), rows), row_strata.codes
        else:
            units = Groups(ids[name].codes, len(ids[name].levels))
            clusters, cluster_strata, labels = _within(units, row_strata)
            if number == 0 and check_strata:
                _check_nested(name, ids[name], labels)
        in_strata = Groups(cluster_strata, row_strata.count)
        stages.append(
            Stage(Clusters(clusters), in_strata, Groups(parents, above.count), name, identity)
        )
        above, identity = clusters, identity if name is None else {**identity, name: ids[name]}
    return tuple(stages)


def _within(units: Groups, strata: Groups) -> tuple[Groups, Ints, Ints]:
    """The clusters, and each one's stratum and label."""
    stratum = units.pick(strata.codes, -1)
    if (stratum >= 0).all() and (stratum[units.codes] == strata.codes).all():
        return units, stratum, np.arange(units.count)
    return strata.cross(units)


def _check_nested(name: str, factor: Factor, labels: Ints) -> None:
    reused = np.flatnonzero(np.bincount(labels) > 1)
    if len(reused):
        raise DesignError(
            f"ids: {counted(len(reused), 'label')} of {name!r} "
            f"({listing((factor.labels[code] for code in reused), 5)}) occur in more than one "
            "stratum. If clusters are numbered afresh in each stratum, pass nest=True. "
            "Otherwise correct the strata of those clusters."
        )
