"""The squared bias of a synthetic estimator, from the residuals in each domain's sample."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pysvydomain.arrays import Bools, Floats, divide
from pysvydomain.design.design import Design
from pysvydomain.design.outcomes import Outcome
from pysvydomain.domain.greg.assisted import Assisted, ModelEffect
from pysvydomain.groups import Groups
from pysvydomain.survey import direct
from pysvydomain.variance.clusters import Clusters
from pysvydomain.variance.engine import Linearization
from pysvydomain.variance.forms import SumOfSquares
from pysvydomain.variance.influence import Influence
from pysvydomain.variance.pairs import FormVariance
from pysvydomain.variance.uncertainty import Uncertainty

# The degrees of freedom that the pooled variance counts for, beside a domain's own.
POOLED_DF = 4
# A domain this many standard deviations from the others is not shrunk towards them.
OUTLYING = 4
# A domain tells of the bias if the fit leaves it at least this share of its departure.
_LEAST_EXPOSURE = 0.01
# How many such domains it takes to speak for one with no sample.
FEWEST_DOMAINS = 3
_ITERATIONS = 50


@dataclass(frozen=True, eq=False)
class Departures:
    """How far each domain's mean lies from the model, as a Fay–Herriot model of mean residuals.

    A domain departs by u, of variance σ² + S²/N. The fit absorbs some, and leaves the bias s u.
    The mean residual is s (u + ε) + η, where ε is its own sampling error and η that of the others.

    Attributes
    ----------
    residuals, estimated : the weighted mean residual, and the sum of the weights.
    exposure : s, near 1 under a common model, and 0 for a domain with an intercept of its own.
    own, others : the variances of ε and η.
    chance : S²/N, by which the mean of N units departs even from a true model.
    """

    residuals: Floats
    estimated: Floats
    sampled: Bools
    exposure: Floats
    own: Floats
    others: Floats
    chance: Floats

    @classmethod
    def of(cls, fit: Assisted, outcome: int, design: Design, sizes: Floats | None) -> "Departures":
        """Measure them for one outcome. `sizes` are the domains' known ones, if any."""
        domains, weights, e = fit.domains, design.row_weights, fit.residuals(outcome)
        estimated, sampled = domains.sum(weights), domains.sizes > 0
        means = divide(domains.sum(e, weights), estimated, 0.0)
        concentration = divide(domains.sum(weights**2), estimated**2, 0.0)
        squares = domains.sum((e - domains.expand(means)) ** 2, np.abs(weights))
        masses = domains.sum(np.abs(weights)) * np.clip(1 - concentration, 0, 1)
        within = float(divide(squares.sum(), masses[domains.sizes > 1].sum(), 0.0))
        own, per_unit = _smoothed_variances(e, domains, design, concentration, within)
        exposure, elsewhere = _leverage(fit, outcome, weights * e)
        others = divide(elsewhere, estimated**2, 0.0) * divide(per_unit, within, 1.0)
        chance = divide(within, np.abs(estimated) if sizes is None else sizes, 0.0)
        return cls(means, estimated, sampled, exposure, own, others, chance)

    @cached_property
    def telling(self) -> Bools:
        """The domains whose residuals tell of the bias."""
        return self.sampled & (self.exposure >= _LEAST_EXPOSURE)

    @cached_property
    def spread(self) -> Floats:
        """σ² + S²/N, with σ² from moments, weighted by the precision of each domain."""
        r, s, own, others, chance = (
            each[self.telling]
            for each in (self.residuals, self.exposure, self.own, self.others, self.chance)
        )
        excess, between = r**2 - s**2 * (own + chance) - others, (r**2).sum() / max(len(r), 1)
        for _ in range(_ITERATIONS):
            precisions = divide(1.0, between + chance + own + others, 0.0) ** 2
            between = max(float(divide(precisions @ excess, precisions @ s**2, 0.0)), 0.0)
        return between + self.chance

    @cached_property
    def squared_bias(self) -> Floats:
        """The expected squared bias of each synthetic mean, given the domain's residuals."""
        signal = self.exposure**2 * self.spread
        noise, squares = self.exposure**2 * self.own + self.others, self.residuals**2
        share = divide(signal, signal + noise, 0.0)
        shrunk = share**2 * squares + share * noise
        own = np.where(squares > OUTLYING**2 * (signal + noise), squares - noise, shrunk)
        borrowed = self.spread if self.telling.sum() >= FEWEST_DOMAINS else np.nan
        return np.where(self.sampled, own, borrowed)

    @property
    def best_share(self) -> Floats:
        """The share of the mean residual to add to the synthetic mean, for the least MSE."""
        absorbed = 1 - self.exposure
        wanted = divide(self.spread, self.spread + self.own, 1.0)
        share = divide(wanted - absorbed, self.exposure, 1.0)
        return np.where(self.telling, np.clip(share, 0, 1), 1.0)


def _smoothed_variances(
    e: Floats, domains: Groups, design: Design, concentration: Floats, within: float
) -> tuple[Floats, float]:
    """The variances of the mean residuals, and the pooled factor on Σw²/N̂² that steadies them."""
    residuals = Outcome("e", e, np.zeros(len(e), dtype=bool))
    means = direct.ratios([residuals], direct.ones(len(e)), design.row_weights, domains)
    replication = design.replication if design.linearization is None else None
    variances = Uncertainty.of(means, design.linearization, replication).variance()
    clusters = design.spread(domains)[0]
    usable = (clusters > 1) & (variances >= 0) & (concentration > 0)
    df = np.where(usable, clusters - 1.0, 0.0)
    # Centring costs a domain one cluster, for which the design allows only if it is a stratum.
    variances = np.where(usable, variances, 0.0)
    variances *= np.where(_fills_strata(domains, design), 1.0, divide(clusters, df, 1.0))
    per_unit = float(divide(df @ divide(variances, concentration, 0.0), df.sum(), within))
    return (df * variances + POOLED_DF * per_unit * concentration) / (df + POOLED_DF), per_unit


def _fills_strata(domains: Groups, design: Design) -> Bools:
    """Which domains have rows in every cluster of the strata that they touch."""
    if design.sampling is None:
        return np.zeros(domains.count, dtype=bool)
    stage = design.sampling.first
    _, stratum, domain = stage.row_strata.cross(domains)
    offered = Groups(domain, domains.count).sum(stage.strata.sizes[stratum].astype(float))
    return np.asarray(offered == design.spread(domains)[0])


def _leverage(fit: Assisted, outcome: int, scores: Floats) -> tuple[Floats, Floats]:
    """s, and Σ of the squared influence of other domains' rows on the domain's residual sum."""
    domains, n = fit.domains, len(scores)
    full, none = (fit.effect(outcome, np.full(domains.count, factor)) for factor in (1.0, 0.0))
    own = full.in_own_domain(domains) - none.in_own_domain(domains)
    absorbed = divide(domains.sum(-own * scores), domains.sum(scores**2), 1.0)
    exposure = np.where(domains.sizes > 0, np.clip(1 - absorbed, 0, 1), 1.0)
    rows = FormVariance(SumOfSquares(np.ones(n)), Clusters(Groups(np.arange(n), n)))
    change = _terms(full, n, domains) + _terms(none, n, domains).times(-np.ones(domains.count))
    inside = own - (full.own - none.own)
    squares = Linearization((rows,)).variances([change]) - domains.sum(inside**2)
    return exposure, np.maximum(np.nan_to_num(squares), 0.0)


def _terms(effect: ModelEffect, rows: int, domains: Groups) -> Influence:
    return Influence(sparse.csr_array((rows, domains.count)), effect.terms)
