"""The errors of estimates after each has taken its share of the gap to a target."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from pysvydomain.arrays import Floats
from pysvydomain.groups import Groups
from pysvydomain.lazy import Lazy
from pysvydomain.smallarea.prediction_errors import PredictionErrors
from pysvydomain.variance.uncertainty import Uncertainty


@dataclass(frozen=True, eq=False)
class Adjustment:
    """θ̃ = θ̂ + A·(T − W′θ̂). W holds the `weights`, A the `shares`, and W′A = I."""

    members: Groups
    weights: Floats
    shares: Floats


def with_target_from_sample(before: Uncertainty, change: Floats) -> Uncertainty:
    """MSE + change² (You, Rao and Dick 2004).

    A best predictor's error is uncorrelated with any function of the sample, such as the change.
    """
    return _uncertainty(before.variance() + change**2, partial(_plus_outer, before, change))


def with_independent_target(
    before: Uncertainty, adjustment: Adjustment, target_variances: Floats
) -> Uncertainty:
    """The errors become (I − AW′)·e + A·(the targets' errors)."""
    members, shares, mse = adjustment.members, adjustment.shares, before.variance()
    weights, source = members.matrix(adjustment.weights), before.covariance_source()
    if isinstance(source, PredictionErrors):
        with_sums = source.times(weights)
    else:
        with_sums = np.nan_to_num(before.covariance()) @ weights
    of_gaps = weights.T @ with_sums + np.diag(target_variances)
    own = with_sums[np.arange(len(mse)), members.codes]
    after = mse - 2 * shares * own + shares**2 * members.expand(np.diag(of_gaps))
    unknown = members.expand(members.any(np.isnan(mse)))
    covariance = partial(_projected, before, adjustment, with_sums, of_gaps)
    return _uncertainty(np.where(unknown, np.nan, np.maximum(after, 0)), covariance)


def _uncertainty(mse: Floats, covariance: "partial[Floats]") -> Uncertainty:
    return Uncertainty("mse", {"mse": Lazy.of(mse)}, Lazy.of(covariance))


def _plus_outer(before: Uncertainty, change: Floats) -> Floats:
    return before.covariance() + np.outer(change, change)


def _projected(
    before: Uncertainty, adjustment: Adjustment, with_sums: Floats, of_gaps: Floats
) -> Floats:
    shares = adjustment.members.matrix(adjustment.shares)
    crossed = shares @ with_sums.T
    return before.covariance() - crossed - crossed.T + shares @ (shares @ of_gaps).T
