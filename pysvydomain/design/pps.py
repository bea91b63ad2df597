"""The variance of sampling with unequal probabilities and without replacement."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from pysvydomain.arrays import Floats
from pysvydomain.design.fpc import unit_probabilities
from pysvydomain.design.pps_options import (
    HartleyRao,
    JointProbabilities,
    PoissonSampling,
    check_agreement,
)
from pysvydomain.design.sampling import Sampling, Stage
from pysvydomain.errors import DesignError, check_choice, counted, listing, suggestion, warn
from pysvydomain.groups import Groups
from pysvydomain.variance.clusters import Clusters
from pysvydomain.variance.engine import Component
from pysvydomain.variance.pairs import Explicit, FormVariance, cleaned
from pysvydomain.variance.stages import StageVariance

PPS: TypeAlias = bool | str | HartleyRao | JointProbabilities | PoissonSampling | None

NAMED = ("brewer", "hajek", "overton")
OBJECTS = {HartleyRao: "HR", JointProbabilities: "ppsmat", PoissonSampling: "poisson"}
WITH_TWO_FORMS = ("overton", "HR", "ppsmat")
FORMS = {"HT": "Horvitz–Thompson", "YG": "Yates–Grundy"}
TITLES = {
    "brewer": "Brewer's approximation",
    "hajek": "Hájek's approximation",
    "overton": "Overton's approximation",
    "HR": "Hartley–Rao approximation",
    "ppsmat": "joint probabilities given",
    "poisson": "Poisson sampling",
}


@dataclass(frozen=True, eq=False)
class UnequalSampling(Sampling):
    """Sampling whose fractions are each unit's own inclusion probability π_i.

    Attributes
    ----------
    form : "HT" or "YG".
    psum : for each unit, its stratum's Σ π² / n in the population, if that was given.
    """

    form: str = "HT"
    psum: Floats | None = None

    def _variance(self, stage: Stage, above: Floats) -> StageVariance:
        brewer, rest = super()._variance(stage, above), stage.corrections()
        if self.method == "hajek":
            return replace(brewer, centring=rest)
        if self.method == "poisson":
            return replace(brewer, corrections=0 * rest, lonely={}, uncentred=rest)
        if self.method in ("overton", "HR"):
            return self._additive(brewer, stage.strata, rest)
        return brewer

    def _additive(self, brewer: StageVariance, strata: Groups, rest: Floats) -> StageVariance:
        """Both approximations have Δ̌_kl = −(u_k + u_l)/(n − 1), and Δ̌_kk = 1 − π_k.

        Then the Yates–Grundy sum is n/(n − 1) Σ (u_k + ū)(t_k − t̄)², and the Horvitz–Thompson
        one exceeds it by Σ t_k² Σ_l Δ̌_kl.
        """
        n = strata.expand(strata.sizes)
        mean_rest = strata.expand(strata.sum(rest)) / n
        u = rest / 2
        if self.method == "HR":
            u = rest - (mean_rest if self.psum is None else 1 - self.psum) / 2
        mean_u, paired = strata.expand(strata.sum(u)) / n, (n > 1) & (mean_rest > 0)
        yates_grundy = replace(brewer, corrections=np.where(paired, u + mean_u, rest))
        if self.form == "YG":
            return yates_grundy
        row_sums = paired * (rest - ((n - 2) * u + n * mean_u) / np.maximum(n - 1, 1))
        return replace(yates_grundy, uncentred=cleaned(row_sums, 100 * rest))


def pps_method(pps: PPS, variance: str) -> str:
    """The name of the method that `pps=` asks for, or "" for none."""
    check_choice("variance", variance, FORMS)
    method = pps if isinstance(pps, str) and pps in NAMED else OBJECTS.get(type(pps), "")
    if not method and pps is not False and pps is not None:
        shown = repr(pps) if isinstance(pps, str | bool) else f"this {type(pps).__name__}"
        raise DesignError(
            f"pps= must be False, {listing(NAMED)}, HR(), ppsmat(...) or poisson_sampling(...), "
            f"not {shown}.{suggestion(pps, NAMED) if isinstance(pps, str) else ''}"
        )
    if variance == "YG" and method not in WITH_TWO_FORMS:
        raise DesignError(
            'variance="YG" applies only with pps="overton", HR() or ppsmat(...). Leave it out.'
        )
    return method


def pps_sampling(
    plain: Sampling, pps: PPS, form: str, weights: tuple[Floats, str] | None, data: pd.DataFrame
) -> tuple[Sampling, tuple[Component, ...], str]:
    """The sampling with its PPS method, the parts of its variance, and the method in words."""
    method, first = pps_method(pps, form), plain.first
    if method == "brewer" and first.fractions is None:
        warn(
            'pps="brewer" reads the inclusion probabilities from fpc=, and there is none. As in R, '
            "the variance is then that of sampling with replacement. Pass them as fpc=."
        )
        return plain, plain.variances(), ""
    if len(plain.stages) > 1 and (method not in ("brewer", "hajek") or first.fractions is None):
        raise DesignError(
            'A PPS design of several stages needs pps="brewer" or "hajek", and the probabilities '
            "of each stage in fpc=. With ppsmat, name the first stage alone in ids=."
        )
    first = replace(first, fractions=_probabilities(first, pps, weights, data))
    psum = _psum(pps.psum, first) if isinstance(pps, HartleyRao) else None
    fields = vars(replace(plain, stages=(first, *plain.stages[1:]), method=method))
    sampling = UnequalSampling(**fields, form=form, psum=psum)
    text = TITLES[method] + (f", {FORMS[form]} form" if method in WITH_TWO_FORMS else "")
    if method in ("ppsmat", "poisson") and plain.lonely_psu != "fail":
        warn(f"lonely_psu= plays no part here, since no stratum is lonely with {TITLES[method]}.")
    if method == "hajek":
        _check_choice_remains(first)
    if isinstance(pps, JointProbabilities):
        rows = Clusters(Groups(np.arange(len(data)), len(data)))
        return sampling, (exact_variance(pps.delta(), form, rows),), text
    return sampling, sampling.variances(), text


def _probabilities(
    stage: Stage, pps: PPS, weights: tuple[Floats, str] | None, data: pd.DataFrame
) -> Floats:
    """The first stage's probabilities: those in `pps`, else in `fpc`, else from the weights."""
    stated = None if stage.fractions is None else stage.clusters.groups.expand(stage.fractions)
    if stated is None and weights is not None:
        with np.errstate(divide="ignore"):
            stated = 1 / weights[0]
    if isinstance(pps, JointProbabilities | PoissonSampling):
        own = pps.probabilities_of(data)
        if stated is not None:
            check_agreement(own, stated, data)
        return unit_probabilities(stage, "pps=", own, data)
    if stated is None:
        raise DesignError("pps= needs the inclusion probabilities. Pass them as fpc=.")
    return unit_probabilities(stage, "With pps= and no fpc=, 1 / weight", stated, data)


def exact_variance(delta: Floats, form: str, units: Clusters) -> Component:
    """Särndal, Swensson and Wretman (1992), eq. 2.8.6 and 2.8.11."""
    if form == "YG":
        delta = delta - np.diag(delta.sum(axis=1))
    return FormVariance(Explicit(delta), units)


def _psum(psum: float | Mapping[str, float] | None, stage: Stage) -> Floats | None:
    if psum is None:
        return None
    units = stage.clusters.groups
    if not isinstance(psum, Mapping) and stage.strata.count == 1:
        return np.full(units.count, psum)
    if not isinstance(psum, Mapping) or not stage.identity:
        raise DesignError(
            "HR: give psum as one number for a design without strata, and with strata as one for "
            "each, as in HR([0.2, 0.3], strata=['north', 'south'])."
        )
    (factor,) = stage.identity.values()
    keys = [factor.keys[code] for code in stage.row_strata.pick(factor.codes)]
    if absent := [key for key in keys if key not in psum]:
        raise DesignError(
            f"HR: psum has no value for {counted(len(absent), 'stratum', 'strata')} "
            f"({listing(absent)}). Its strata are {listing(psum)}."
        )
    return stage.strata.expand(np.array([psum[key] for key in keys]))


def _check_choice_remains(stage: Stage) -> None:
    alone = (stage.strata.sum(1.0 * (stage.corrections() > 0)) == 1) & (stage.strata.sizes > 1)
    if alone.any():
        warn(
            f"In {listing(stage.stratum_names(np.flatnonzero(alone)), 3, quote=False)}, all units "
            "but one were certain to be drawn, so Hájek's approximation finds no variance there. "
            "Put the certain units in a stratum of their own, and choose a lonely_psu= rule."
        )
