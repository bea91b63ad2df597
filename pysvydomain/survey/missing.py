"""What `na_rm` does, for every estimator."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pysvydomain.arrays import Bools
from pysvydomain.checks import check_flags
from pysvydomain.design.design import Design
from pysvydomain.errors import counted
from pysvydomain.groups import Groups
from pysvydomain.results.layout import Note
from pysvydomain.variance.statistic import Statistic


@dataclass(frozen=True, eq=False)
class Gaps:
    """The missing values of some variables, by domain.

    Attributes
    ----------
    rows : the rows to estimate from. With `na_rm`, as in R, those where no variable is missing.
    used : for each variable, the rows that count in its `n`.
    spoiled : the estimates that a missing value makes missing.
    details : a line for the heading, if rows were left out.
    """

    rows: Groups
    used: list[Groups]
    spoiled: Bools
    details: tuple[str, ...]

    @classmethod
    def find(cls, missing: Sequence[Bools], design: Design, domains: Groups, na_rm: bool) -> "Gaps":
        """Apply `na_rm`, given for each variable where it is missing."""
        check_flags(na_rm=na_rm)
        distinct = {id(flags): flags for flags in missing}
        if na_rm:
            incomplete = np.logical_or.reduce(list(distinct.values()))
            rows, dropped = domains.where(~incomplete), incomplete & design.active & domains.inside
            line = f"Left out for missing values: {counted(int(dropped.sum()), 'row')}"
            nothing = np.zeros(domains.count * len(missing), dtype=bool)
            return cls(rows, [rows] * len(missing), nothing, (line,) if dropped.any() else ())
        used = {key: domains.where(~flags) for key, flags in distinct.items()}
        spoiled = {key: domains.any(flags & design.active) for key, flags in distinct.items()}
        by_estimate = np.concatenate([spoiled[id(flags)] for flags in missing])
        return cls(domains, [used[id(flags)] for flags in missing], by_estimate, ())

    @property
    def note(self) -> Note:
        """The note on the estimates that are missing for this reason."""
        return Note(self.spoiled, "missing values (na_rm=True leaves their rows out)")

    def blank(self, statistic: Statistic) -> Statistic:
        """Make the spoiled estimates missing."""
        if not self.spoiled.any():
            return statistic
        return statistic.times(np.where(self.spoiled, np.nan, 1.0))
