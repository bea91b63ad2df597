"""The poverty threshold: a given number, or 60 % of the estimated national median."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pysvydomain.arrays import Floats, divide
from pysvydomain.design.design import Design
from pysvydomain.design.outcomes import Outcome
from pysvydomain.domain.distribution.linearized import density
from pysvydomain.domain.distribution.sources import Direct
from pysvydomain.domain.indicators.choice import Indicator, read_threshold
from pysvydomain.domain.indicators.definitions import SHARE_OF_MEDIAN, Incomes
from pysvydomain.errors import SurveyError, check_choice, listing
from pysvydomain.groups import Groups
from pysvydomain.variance.replicates import ReplicateWeights


@dataclass(frozen=True, eq=False)
class Threshold:
    """The threshold's `value`, a line for the heading, and the incomes behind it if estimated."""

    value: float
    details: tuple[str, ...] = ()
    nation: Incomes | None = None

    @classmethod
    def fixed(
        cls, given: Any, median_of: str, indicators: Sequence[Indicator]
    ) -> "Threshold | None":
        """The given threshold, or NaN if none is needed. None means that it must be estimated."""
        check_choice("median_of", median_of, ("sample", "subset"))
        needed = any(each.needs_threshold for each in indicators)
        if given is None and needed:
            return None
        if median_of != "sample":
            raise SurveyError(
                "median_of= sets the default threshold, which is not used. Leave it out."
            )
        if given is None:
            return cls(np.nan)
        value = read_threshold(given)
        if needed:
            return cls(value, (f"Threshold {value:,.7g}, taken as known",))
        # Calls that differ only in their indicators may share a threshold.
        names = listing(each.name for each in indicators)
        return cls(np.nan, (f"Threshold {value:,.7g} plays no part in {names}",))

    @classmethod
    def estimated(cls, y: Outcome, design: Design, median_of: str, na_rm: bool) -> "Threshold":
        """Rows in no domain count towards the median, and by default those outside the subset."""
        weights = design.row_weights
        rows = (design.active if median_of == "subset" else weights != 0) & ~y.missing
        if not na_rm and (y.missing & design.active).any():
            raise SurveyError(
                f"{y.name!r} has missing values, so the national median that sets the threshold "
                "is missing. Pass na_rm=True to leave their rows out, or give a threshold=."
            )
        nation = Incomes(y.values(), weights, Groups.single(len(rows)).where(rows))
        value = SHARE_OF_MEDIAN * float(nation.median()[0])
        if not value > 0:
            raise SurveyError(
                f"The median of {y.name!r} is {value / SHARE_OF_MEDIAN:g}, so it gives no positive "
                "poverty threshold. Check the variable, or give a threshold=."
            )
        whose = "the national median"
        if ((weights != 0) & ~design.in_subset).any():
            whose = f"the median of the {median_of}" + ", beyond the subset" * (
                median_of == "sample"
            )
        line = f"Threshold {value:,.7g}, 60 % of {whose}; its sampling error is included"
        return cls(value, (line,), nation)

    @cached_property
    def influence(self) -> Floats:
        """The rows' influence values on an estimated threshold."""
        assert self.nation is not None
        median = self.nation.median()
        share = Direct(self.nation).influence(1.0 * (self.nation.values <= median))
        slope = np.nan_to_num(divide(SHARE_OF_MEDIAN, density(self.nation, median)))
        return -slope * share

    def replicated(self, replicates: ReplicateWeights) -> Floats:
        """Its value in each replicate."""
        if (nation := self.nation) is None:
            return np.full(len(replicates), self.value)
        return SHARE_OF_MEDIAN * replicates.each(lambda w: nation.reweighted(w).median())[:, 0]
