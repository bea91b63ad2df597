"""The GREG totals of all domains, and their two variances."""

from collections.abc import Collection, Iterator

import numpy as np

from pysvydomain.arrays import Floats
from pysvydomain.design.design import Design, check_design
from pysvydomain.domain.greg.assisted import Assisted
from pysvydomain.domain.greg.corrections import Correction
from pysvydomain.errors import SurveyError, check_choice
from pysvydomain.groups import Groups
from pysvydomain.variance.influence import Influence, LowRank
from pysvydomain.variance.replicates import ReplicateWeights
from pysvydomain.variance.statistic import Statistic

LINEARIZATIONS = ("g-weighted", "domain", "residual", "extended")


def check_linearization(
    linearization: str, design: Design, allowed: Collection[str] = LINEARIZATIONS
) -> None:
    """Refuse an unknown form, and any but the default if the design has only replicates."""
    check_choice("linearization", linearization, allowed)
    if linearization != "g-weighted" and check_design(design).linearization is None:
        raise SurveyError(
            f'linearization="{linearization}" would have no effect, because this design has only '
            "replicate weights and so no linearized variance. Leave it out."
        )


def greg_totals(
    model: Assisted, weights: Floats, correction: Correction, linearization: str = "g-weighted"
) -> Statistic:
    """Σ_Ud ŷ + λ_d Σ_sd w (y − ŷ) (Lehtonen and Veijanen 2009, eq. 11 and 13)."""
    domains, outcomes = model.domains, range(len(model.outcomes))
    factors = _factors(correction, domains, weights)
    sums = np.array([domains.sum(model.residuals(k), weights) for k in outcomes])

    def influences() -> Iterator[Influence]:
        return (_influence(model, k, weights, factors, linearization) for k in outcomes)

    def replicate(replicates: ReplicateWeights) -> Floats:
        predicted, residuals = model.refit(replicates)
        sizes: Floats = np.ones((1, domains.count))
        if correction.sizes is not None:
            sizes = replicates.sum(domains, np.ones(len(weights)))
        totals = predicted + correction.factors(sizes)[:, None] * residuals
        return totals.reshape(len(replicates), -1)

    return Statistic((model.predicted + factors * sums).ravel(), influences, replicate)


def g_weights(model: Assisted, weights: Floats, correction: Correction) -> Influence | None:
    """The n × D g-weights in factored form, if the model has any."""
    domains = model.domains
    factors = _factors(correction, domains, weights)
    if (effect := model.g_effect(factors)) is None:
        return None
    return Influence(domains.matrix(domains.expand(factors) + effect.own), effect.terms)


def _factors(correction: Correction, domains: Groups, weights: Floats) -> Floats:
    needs_sizes = correction.sizes is not None
    return correction.factors(domains.sum(weights) if needs_sizes else np.ones(domains.count))


def _influence(
    model: Assisted, outcome: int, weights: Floats, factors: Floats, linearization: str
) -> Influence:
    domains, residuals = model.domains, model.residuals(outcome)
    scaled = weights if (factors == 1).all() else weights * domains.expand(factors)
    if linearization == "extended":
        # The residuals y_dk − ŷ_k of section 4.1.1, which run over the whole sample.
        y = model.outcomes[outcome].values()
        fitted = np.where(model.rows, weights * (y - residuals), 0.0)
        return Influence(domains.matrix(scaled * y), (LowRank(fitted[:, None], -factors[:, None]),))
    own = scaled * residuals
    if linearization == "residual":
        return Influence(domains.matrix(own))
    effect = model.effect(outcome, factors)
    if linearization == "domain":
        return Influence(domains.matrix(own + effect.in_own_domain(domains)))
    if np.ndim(effect.own) or effect.own:
        own += effect.own
    return Influence(domains.matrix(own), effect.terms)
