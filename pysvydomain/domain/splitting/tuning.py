"""The tuning constants α_d, which weigh the other domains' units against the domain's own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pysvydomain.arrays import Floats, divide
from pysvydomain.design.crossing import Crossing
from pysvydomain.domain.naming import find_every_domain
from pysvydomain.errors import SurveyError, check_choice
from pysvydomain.groups import Groups
from pysvydomain.models.fitting_constants import NestedVariances
from pysvydomain.variance.influence import Influence, LowRank

RULES = {
    "moments": "α = 1 − γ by moments",
    "weighted": "α = 1 − γ by moments, with the weights' γ",
    "sample-size": "α = 1 / (1 + θ n_d / n)",
}
# At exactly zero a domain could take no weight from the others, and so not meet its totals.
LEAST_ESTIMATE = 1e-6


@dataclass(frozen=True, eq=False)
class Tuning:
    """A rule for α. `given` holds each domain's θ for "sample-size", or with no rule its α."""

    rule: str | None
    given: Floats

    @classmethod
    def read(cls, alpha: Any, theta: Any, domains: Crossing) -> "Tuning":
        """Check the arguments with these names."""
        rule = alpha if isinstance(alpha, str) else None
        if rule is not None:
            check_choice("alpha", rule, RULES)
        if (theta is None) == (rule == "sample-size"):
            raise SurveyError(
                'alpha="sample-size" and theta= go together. A domain with a share 1/theta of the '
                "sample gets α = 1/2."
            )
        if rule is None:
            return cls(None, _by_domain(alpha, domains, "alpha", 1.0))
        return cls(rule, _by_domain(0 if theta is None else theta, domains, "theta", np.inf))

    @property
    def needs_variances(self) -> bool:
        """Whether α comes from the nested-error model."""
        return self.rule in ("moments", "weighted")

    def describe(self, outcomes: int) -> str:
        """Name the choice for the heading."""
        if self.rule is not None:
            return RULES[self.rule] + ", averaged over the outcomes" * (
                self.needs_variances and outcomes > 1
            )
        return f"α = {self.given[0]:g}" if np.ptp(self.given) == 0 else "α as given"

    def alpha(
        self, variances: Sequence[NestedVariances], domains: Groups, weights: Floats, copies: Floats
    ) -> Floats:
        """Each domain's α, which is 1 with no sample. Each row counts `copies` times."""
        counts = domains.sum(copies)
        if self.rule is None:
            return np.where(counts > 0, self.given, 1.0)
        if self.rule == "sample-size":
            return 1 / (1 + self.given * counts / copies.sum())
        if self.rule == "weighted":
            counts = _effective_counts(domains, weights, copies)
        # Eq. 6.8 and 6.9.
        each = [divide(v.within, v.within + counts * v.between, 1.0) for v in _telling(variances)]
        return np.maximum(np.mean(each, axis=0), LEAST_ESTIMATE) if each else np.ones(len(counts))

    def influence(
        self, variances: Sequence[NestedVariances], domains: Groups, weights: Floats
    ) -> Influence | None:
        """The derivatives of each domain's log α in each row's copies, unless α is fixed."""
        if self.rule is None:
            return None
        ones = np.ones(len(weights))
        alpha, counts = self.alpha(variances, domains, weights, ones), domains.sum(ones)
        if self.rule == "sample-size":
            slopes = -alpha * self.given / len(ones)
            overall = LowRank(ones[:, None], -(slopes * counts / len(ones))[:, None])
            return Influence(domains.matrix(domains.expand(slopes)), (overall,))
        count_slopes: Floats = ones
        if self.rule == "weighted":
            counts = _effective_counts(domains, weights, ones)
            relative = weights * domains.expand(divide(counts, domains.sum(weights), 0.0))
            count_slopes = relative * (2 - relative)
        telling, terms = _telling(variances), []
        own = np.zeros(domains.count)
        for v in telling:
            squared = (v.within + counts * v.between) ** 2
            scale = divide(1.0 * (alpha > LEAST_ESTIMATE), len(telling) * alpha * squared, 0.0)
            own -= scale * v.within * v.between
            rows = ones * (v.between * v.within_slopes - v.within * v.between_slopes)
            terms.append(LowRank(rows[:, None], (scale * counts)[:, None]))
        return Influence(domains.matrix(domains.expand(own) * count_slopes), tuple(terms))


def _telling(variances: Sequence[NestedVariances]) -> list[NestedVariances]:
    """An outcome that x fits exactly has no say, since any α reproduces its totals."""
    return [v for v in variances if v.within + v.between != 0]


def _effective_counts(domains: Groups, weights: Floats, copies: Floats) -> Floats:
    """1 / δ_dw of eq. 6.3, which takes the place of n_d."""
    return divide(domains.sum(weights, copies) ** 2, domains.sum(weights**2, copies), 0.0)


def _by_domain(value: Any, domains: Crossing, argument: str, most: float) -> Floats:
    by_name = dict(value.items()) if isinstance(value, Mapping | pd.Series) else None
    for number in [value] if by_name is None else by_name.values():
        is_number = isinstance(number, int | float | np.number) and not isinstance(number, bool)
        if not (is_number and 0 <= number <= most and np.isfinite(number)):
            span = "from 0 to 1" if most == 1 else "of 0 or more"
            raise SurveyError(
                f"{argument}= must be a number {span}, or a Series or dict of them by domain, but "
                f"it holds {number!r:.60}."
            )
    if by_name is None:
        return np.full(domains.count, float(value))
    places = find_every_domain(value.keys(), domains, argument, "Give a value for every domain.")
    return np.array(list(by_name.values()), dtype=float)[np.argsort(places)]
