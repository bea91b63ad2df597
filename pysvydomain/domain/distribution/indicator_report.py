"""The notes and limits of estimated indicators."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from pysvydomain.arrays import Bools, Floats
from pysvydomain.domain.distribution.indicator_estimates import IndicatorEstimates
from pysvydomain.domain.distribution.study import Study
from pysvydomain.domain.indicators.choice import POWERS, title
from pysvydomain.domain.intervals.publishing import Kind
from pysvydomain.domain.results import joined_notes
from pysvydomain.results.draft import Draft
from pysvydomain.results.layout import Note
from pysvydomain.results.limits import OwnLimits
from pysvydomain.variance.intervals import symmetric_limits

_ROUNDING = 1e-9
# The unit on a quintile counts wholly below it, which lowers the ratio by about 5 / n.
_FEW_FOR_QUINTILES = 100
_UNDEFINED = {
    "median_poverty_gap": "nobody is estimated to be poor",
    "gini": "the mean is zero",
    "quintile_share": "the top or the bottom fifth has no income of its own",
    None: "the function gave no finite number",
}


@dataclass(frozen=True, eq=False)
class IndicatorLimits:
    """Woodruff's limits for the indicators that are `medians`, and t limits for the others."""

    values: Floats
    se: Floats
    df: Floats
    medians: Mapping[int, Callable[[float], Floats]]

    def __call__(self, level: float) -> Floats:
        count = len(self.df)
        limits = symmetric_limits(self.values, self.se, np.resize(self.df, len(self.se)), level)
        for j, own in self.medians.items():
            limits[j * count : (j + 1) * count] = own(level)
        return limits


def draft_indicators(found: IndicatorEstimates, study: Study) -> Draft:
    """The estimates, ready for `publish_study`."""
    shape, design = found.values.shape, found.design
    spoiled = np.tile(study.gaps.spoiled, shape[0])
    statistic = found.statistic().times(np.where(spoiled, np.nan, 1.0))
    uncertainty, limits = design.uncertainty(statistic), None
    without_se, whole = np.zeros(shape, dtype=bool), np.full(shape, np.nan)
    notes = joined_notes([([*_notes(found, study, j)], shape[1]) for j in range(shape[0])])
    for j, indicator in enumerate(found.indicators):
        if indicator.kind == "poverty_rate":
            # An estimate of 0 or 1 has the one-sided interval only where the sample says so too.
            direct = indicator(study.sample, found.threshold.value)
            whole[j, np.abs(direct - found.values[j]) < 1e-12] = 1.0
    for j, median in found.medians.items():
        without_se[j] = np.isnan(median.uncertainty.variance())
    if found.medians:
        variances, df = uncertainty.variance(), next(iter(found.medians.values())).df
        se = np.sqrt(np.where(variances < 0, np.nan, variances))
        medians = {j: median.limits for j, median in found.medians.items()}
        limits = OwnLimits(IndicatorLimits(statistic.values, se, df, medians))
    return Draft(
        f"{title(found.indicators)} of {study.y.name}",
        [each.name for each in found.indicators],
        statistic,
        study.gaps.used * shape[0],
        found.threshold.details,
        tuple(replace(note, rows=note.rows & ~spoiled) for note in notes),
        whole=whole.flatten,
        without_se=without_se.ravel(),
        uncertainty=uncertainty,
        limits=limits,
    )


def interval_kind(found: IndicatorEstimates) -> Kind | None:
    """Medians keep Woodruff's interval, and the poverty rate is a share."""
    if len(found.medians) == len(found.indicators):
        return None
    whole = [1.0 if each.kind == "poverty_rate" else np.nan for each in found.indicators]
    return Kind(whole=np.repeat(whole, found.values.shape[1]).copy, own_limits=tuple(found.medians))


def _notes(found: IndicatorEstimates, study: Study, j: int) -> Iterator[Note]:
    kind, values, sample = found.indicators[j].kind, found.values[j], study.sample
    if j in found.medians:
        yield from found.medians[j].notes
        alone = (found.medians[j].df <= 0) & ~study.unsampled
        yield Note(alone, "no degrees of freedom, so no standard error")
    if kind in _UNDEFINED:
        yield Note(np.isnan(values) & (found.sources[j].incomes.sizes > 0), _UNDEFINED[kind])
    if kind in (*POWERS, "gini", "quintile_share"):
        yield Note(values < -_ROUNDING, "out of range: negative")
    if kind == "quintile_share":
        few = ~study.unsampled & (sample.domains.sizes < _FEW_FOR_QUINTILES) & np.isfinite(values)
        yield Note(few, f"biased low, as it has fewer than {_FEW_FOR_QUINTILES} sampled units")
    if kind in (*POWERS, "gini"):
        yield Note(values > 1 + _ROUNDING, "out of range: above 100 %")
    if kind in ("poverty_gap", "poverty_severity", "median_poverty_gap"):
        poor = sample.domains.where(sample.values < found.threshold.value).sizes
        sampled: Bools = ~study.unsampled & np.isfinite(values)
        yield Note(sampled & (poor == 0), "nobody in its sample is poor, so no interval", False)
        if kind == "median_poverty_gap":
            yield Note(sampled & (poor == 1), "one sampled unit is poor, so no interval", False)
