"""The result of an estimator that is biased by design, with its mean squared error."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pysvydomain.arrays import Bools, Floats, divide
from pysvydomain.domain.composite.blending import Blend
from pysvydomain.domain.greg.assisted import Assisted
from pysvydomain.domain.greg.estimator import greg_totals
from pysvydomain.domain.greg.fitted_model import FittedModel
from pysvydomain.domain.greg.result import AssistedEstimate
from pysvydomain.domain.intervals.biased import WITH_BIAS, with_bias
from pysvydomain.domain.intervals.publishing import Kind, pooled_spread
from pysvydomain.domain.problem import Problem
from pysvydomain.domain.results import as_means
from pysvydomain.lazy import Lazy
from pysvydomain.results.draft import Draft, publish
from pysvydomain.results.estimate import Estimate
from pysvydomain.results.layout import Facts, Note
from pysvydomain.variance.moderated import Spread
from pysvydomain.variance.statistic import Statistic
from pysvydomain.variance.uncertainty import Uncertainty

# Above this weight on its own sample, a domain's variance has the degrees of freedom of that
_OWN_DF = 0.2
# and above this it gets no interval from a single cluster.
_OWN_INTERVAL = 0.5


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CompositeEstimate(AssistedEstimate):
    """Synthetic or composite estimates. `SE` and the column `se` are root mean squared errors.

    `variances` and the diagonal of `vcov` hold the MSE too, and `mse` gives its two parts.
    """

    sampling_variance: Floats
    squared_bias: Floats
    greg_weight: Floats

    def __post_init__(self) -> None:
        for values in (self.point, self.sampling_variance, self.squared_bias, self.greg_weight):
            values.setflags(write=False)

    @property
    def mse(self) -> pd.DataFrame:
        """For each estimate its `variance`, its `squared_bias`, and their sum `mse`."""
        parts = {"variance": self.sampling_variance, "squared_bias": self.squared_bias}
        return pd.DataFrame({**parts, "mse": sum(parts.values())}, self.layout.names(), copy=True)

    @property
    def shrinkage(self) -> pd.Series:
        """Each estimate's weight on the GREG: 0 is purely synthetic, and 1 the GREG itself."""
        return self._series(self.greg_weight, "shrinkage")


def publish_with_bias(
    draft: Draft,
    kind: Kind,
    *,
    problem: Problem,
    fits: Sequence[Assisted],
    blends: Sequence[Blend],
    squared_bias: Floats,
) -> Estimate:
    """Publish with the squared biases added to the variances, also where there is no sample."""
    design, missing = problem.design, np.isnan(draft.statistic.values)
    each = [(blend, found) for blend in blends for found in blend.departures]
    own = np.concatenate([1 - d.exposure * (1 - blend.share) for blend, d in each])
    sampled = np.concatenate([d.sampled for _, d in each])
    sampling = design.uncertainty(draft.statistic).without(missing)
    squared_bias = np.where(missing, np.nan, squared_bias)
    own_df = np.concatenate([design.clusters_and_df(g, recount=False)[1] for g in draft.used])
    pooled_df = np.concatenate([np.full(len(d.own), max(d.telling.sum() - 1, 1)) for _, d in each])
    blended = np.concatenate([blend.weight for blend, _ in each])
    by_itself = (own > _OWN_DF) | (blended > 0)
    variance_df = np.where(by_itself, np.maximum(own_df, 1), max(design.unadjusted_df(), 1))
    df = _satterthwaite(sampling.variance(), variance_df, squared_bias, own_df + pooled_df)
    borrowing = own <= _OWN_INTERVAL
    unknown = Note(
        ~missing & np.isnan(squared_bias), "no MSE, as nothing tells how large its bias may be"
    )

    def spread() -> Spread:
        # The GREG's interval, as far as the estimate leans on the domain's own sample.
        greg = _greg_spread(draft, kind, problem, blends)
        exposure = np.concatenate([d.exposure for _, d in each])
        leaning = np.nan_to_num((1 - exposure * (1 - blended)) ** 2 * greg.variance)
        greg = replace(greg, df=np.where(by_itself, greg.df, variance_df))
        variances = np.maximum(sampling.variance(), leaning)
        return with_bias(greg, variances, squared_bias, own_df + pooled_df)

    assert isinstance(draft.result, partial)
    fields: dict[str, Any] = draft.result.keywords | {
        "fitted_model": Lazy(lambda: FittedModel.join([fit.fitted_model() for fit in fits])),
        "sampling_variance": sampling.variance().copy(),
        "squared_bias": squared_bias,
        "greg_weight": blended,
        "spread": Lazy(spread),
    }
    borrowed = Note(~sampled & ~np.isnan(squared_bias), "its squared bias is that of the others")
    draft = replace(
        draft,
        uncertainty=_plus(sampling, squared_bias),
        details=(*draft.details, WITH_BIAS),
        without_se=np.isnan(squared_bias),
        df=np.where(borrowing | (own_df > 0), df, own_df),
        notes=(*draft.notes, borrowed, unknown),
        result=partial(CompositeEstimate, **fields),
    )
    result = publish(draft, design, problem.domains)
    heading = [line.replace("standard errors", "variances") for line in result.heading[1:]]
    return replace(
        result,
        heading=(result.heading[0], *heading),
        facts=Lazy(lambda: _with_intervals(result.facts(), draft.notes, borrowing)),
        source=None,
    )


def _greg_spread(draft: Draft, kind: Kind, problem: Problem, blends: Sequence[Blend]) -> Spread:
    design, parts = problem.design, []
    for blend in blends:
        totals = greg_totals(blend.fit, design.row_weights, replace(blend.correction, weight=1.0))
        as_given = kind.totals or problem.per_unit
        parts.append(totals if as_given else as_means(totals, problem, blend.fit.domains))
    greg = Statistic.join(parts).times(np.where(np.isnan(draft.statistic.values), np.nan, 1.0))
    variances = design.uncertainty(greg).variance()
    return pooled_spread(replace(draft, statistic=greg), design, variances, kind)


def _satterthwaite(variance: Floats, df: Floats, squared_bias: Floats, bias_df: Floats) -> Floats:
    """The degrees of freedom of a sum of two estimated variances."""
    first, second = np.maximum(variance, 0), np.maximum(squared_bias, 0)
    combined = divide((first + second) ** 2, first**2 / df + second**2 / bias_df)
    return np.where(np.isnan(combined), df, np.floor(combined + 1e-9))


def _plus(sampling: Uncertainty, squared_bias: Floats) -> Uncertainty:
    """Biases are taken as unrelated between domains, so only the diagonal grows."""

    def added(variance: Callable[[], Floats]) -> Lazy[Floats]:
        return Lazy(lambda: variance() + squared_bias)

    return replace(sampling, variances={name: added(v) for name, v in sampling.variances.items()})


def _with_intervals(facts: Facts, ours: Sequence[Note], borrowing: Bools) -> Facts:
    """An estimate that rests on other domains has an interval, however small its own sample."""
    notes = []
    for note in facts.notes:
        if note.interval or note in ours:
            notes.append(note)
        else:
            notes.append(replace(note, rows=note.rows & ~borrowing))
            notes.append(Note(note.rows & borrowing & (facts.n == 0), note.text))
    return replace(facts, notes=tuple(note for note in notes if note.rows.any()))
