"""Cutting extreme weights: `trimWeights`."""

from dataclasses import dataclass

import numpy as np

from pysvydomain.arrays import Bools, Floats, divide
from pysvydomain.checks import check_flags
from pysvydomain.design.design import Design
from pysvydomain.errors import SurveyError, counted, warn
from pysvydomain.weighting.options import numbers
from pysvydomain.weighting.report import adjusted, check_adjustable
from pysvydomain.weighting.steps import Rule, Step

# Bootstrap and half-sample weights vary by design, and cutting that variation shrinks the SE.
NOTABLE_SHARE = 0.03


def trimWeights(
    design: Design, upper: float = np.inf, lower: float = -np.inf, strict: bool = False
) -> Design:
    """Cut the weights at limits and keep their sum, as R's `trimWeights` does.

    What is cut is shared equally among the rows that were within the limits. Weights of zero stay.

    Parameters
    ----------
    design
        Any design. If it has replicates, the weights of each are trimmed at the same limits.
    upper, lower
        The limits.
    strict
        Whether to trim again until the sharing pushes no weight past a limit.

    Returns
    -------
    Design

    Examples
    --------
    >>> from pysvydomain import datasets, svydesign, trimWeights, weights
    >>> design = svydesign(ids="~1", weights="~pw", data=datasets.load("apistrat"))
    >>> sorted(set(weights(trimWeights(design, upper=40)).round(2)))
    [19.31, 24.57, 40.0]
    """
    design = check_adjustable(design)
    check_flags(strict=strict)
    low, high = numbers(lower, "lower="), numbers(upper, "upper=")
    if low.ndim or high.ndim or low > high:
        raise SurveyError(
            f"trimWeights takes the upper limit and then the lower one, each a number, but has "
            f"upper={upper!r:.40} and lower={lower!r:.40}."
        )
    rule, before = Trimming(design.in_subset, float(low), float(high), strict), design.row_weights
    after, succeeded = rule.trimmed(before)
    if not succeeded:
        raise SurveyError(
            f"The limits [{low:g}, {high:g}] leave no row to take the trimmed weight. Widen them: "
            f"the mean weight is {before[design.active].mean():.6g}."
        )
    cut = np.count_nonzero(design.active & ((before < low) | (before > high)))
    text = f"{counted(cut, 'weight')} to [{low:g}, {high:g}]"
    if beyond := np.count_nonzero(design.active & ((after < low) | (after > high))):
        text += f", which pushed {beyond:,} past a limit (see strict=)"
    if design.replication is None:
        # As in R, replicates that are made later resample the trimmed weights.
        fixed = FixedRatios(divide(after, before, 1.0))
        return adjusted(design, Step("trimmed", fixed, before, after), text)
    share = np.mean([rule.share_cut(weights) for weights in design.replication.weights])
    if share > rule.share_cut(before) + NOTABLE_SHARE:
        warn(
            f"These limits cut {share:.0%} of the weight of a replicate but "
            f"{rule.share_cut(before):.0%} of the sample's, so replicate standard errors will be "
            "too small. If you can, trim first and make the replicates afterwards."
        )
    return adjusted(design, Step("trimmed", rule, before, after), text)


@dataclass(frozen=True, eq=False)
class FixedRatios(Rule):
    """Multiplies any weights by the same ratios."""

    ratios: Floats

    def fit(self, weights: Floats) -> tuple[None, bool]:
        return None, True

    def apply(self, weights: Floats, fitted: None) -> Floats:
        return weights * self.ratios


@dataclass(frozen=True, eq=False)
class Trimming(Rule):
    """Trims the weights of some `rows`."""

    rows: Bools
    lower: float
    upper: float
    strict: bool

    failure = "no row is left to take the trimmed weight, so the sum changes. Widen the limits."

    def share_cut(self, weights: Floats) -> float:
        """How much of the total weight lies beyond the limits."""
        weights = weights[self.rows & (weights != 0)]
        beyond = np.abs(weights - np.clip(weights, self.lower, self.upper))
        return float(divide(beyond.sum(), np.abs(weights).sum(), 0.0))

    def trimmed(self, weights: Floats) -> tuple[Floats, bool]:
        """The new weights, and whether their sum is kept."""
        weights, eligible = weights.copy(), self.rows & (weights != 0)
        free = eligible
        while (outside := free & ((weights < self.lower) | (weights > self.upper))).any():
            cut = np.clip(weights[outside], self.lower, self.upper)
            excess = (weights[outside] - cut).sum()
            weights[outside], free = cut, free & ~outside
            if not free.any():
                # Rows that were cut at the other limit still have room.
                free = eligible & (weights < self.upper if excess > 0 else weights > self.lower)
            if not free.any():
                return weights, bool(abs(excess) <= 1e-12 * np.abs(weights).sum())
            weights[free] += excess / free.sum()
            if not self.strict:
                break
        return weights, True

    def fit(self, weights: Floats) -> tuple[None, bool]:
        return None, self.trimmed(weights)[1]

    def apply(self, weights: Floats, fitted: None) -> Floats:
        return self.trimmed(weights)[0]
