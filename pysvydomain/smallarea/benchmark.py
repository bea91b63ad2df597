"""`svydomain_benchmark`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pysvydomain.arrays import Floats, divide
from pysvydomain.checks import check_flags
from pysvydomain.design.columns import Context, Spec
from pysvydomain.errors import SurveyError, check_choice, listing
from pysvydomain.lazy import Lazy
from pysvydomain.results.domain_estimate import DomainEstimate
from pysvydomain.results.estimate import Estimate
from pysvydomain.smallarea.area_keys import domain_columns
from pysvydomain.smallarea.benchmark_checks import (
    adjustment_notes,
    check_kinds,
    enforce,
    warn_if_far,
)
from pysvydomain.smallarea.benchmark_errors import (
    Adjustment,
    with_independent_target,
    with_target_from_sample,
)
from pysvydomain.smallarea.benchmark_targets import (
    Targets,
    describe_domains,
    read_sizes,
    read_targets,
)
from pysvydomain.smallarea.kinds import refuse_margins
from pysvydomain.smallarea.result import ModelEstimate

METHODS = {"ratio": "a common ratio", "additive": "a common shift", "mse": "MSE-weighted shifts"}


def svydomain_benchmark(
    result: Estimate,
    target: Any,
    *,
    statistic: str,
    method: str = "ratio",
    by: Spec = None,
    areas: Any = None,
    sizes: Spec = None,
    independent: bool = False,
    context: Context = None,
) -> Estimate:
    """Make domain estimates agree with a national or regional one.

    The nearest R equivalent is `benchmark` of the package emdi.

    Parameters
    ----------
    result
        Totals or means by domain, from any estimator.
    target
        A result such as that of `svymean` or `svyby`; a number; a dict or series by region; or a
        frame with the region columns, `estimate`, and optionally `se` and `variable`. Where the
        estimates have several variables, only those that the target names are adjusted.
    statistic
        `"total"` if the estimates must add up to the target, and `"mean"` if their average,
        weighted by the domains' sizes, must equal it.
    method
        `"ratio"` multiplies the estimates of a region by one factor, and `"additive"` adds one
        amount. `"mse"` moves the uncertain ones most: it minimizes the sum of change² / MSE.
    by
        The regions, from the domain columns or `areas`. By default those of a result in `target`.
    areas
        A table with the domain columns, and the columns that `by` and `sizes` read.
    sizes
        The domains' population sizes. For means the default is the column `N` of `areas` or of
        the estimates. For totals, they make an additive shift proportional to size.
    independent
        Whether the target comes from another source, such as a register, and not from the same
        sample. Its `se` then counts in the MSE, and a bare number is taken as exact.
    context
        Constants and functions that the formulas may use.

    Returns
    -------
    Estimate
        Its `se` is a root MSE that allows for the adjustment. A model-based result keeps its fit.

    Examples
    --------
    >>> from pysvydomain import coef, datasets, svyby, svydesign, svydomain_benchmark, svytotal
    >>> design = svydesign(ids="~1", fpc="~fpc", data=datasets.load("apisrs"))
    >>> pupils = svyby("~enroll", "~stype", design, svytotal)
    >>> adjusted = svydomain_benchmark(pupils, 3_811_472, statistic="total", independent=True)
    >>> round(coef(adjusted).sum())
    3811472
    """
    check_choice("statistic", statistic, ("total", "mean"))
    check_choice("method", method, METHODS)
    check_flags(independent=independent)
    if not isinstance(result, Estimate) or not domain_columns(result):
        raise SurveyError("result= must hold estimates by domain, such as that of svydomain_fh.")
    if statistic == "total" and method != "additive" and sizes is not None:
        raise SurveyError('Totals use sizes= only with method="additive". Leave it out.')
    refuse_margins(result, "Benchmarking")
    check_kinds(statistic, result=result, target=target)
    domains = describe_domains(result, areas)
    targets = read_targets(target, by, result, domains, context)
    members, before = targets.members, result.point
    enforce(result, targets, np.isnan(before), "Every domain needs an estimate to add up")
    weights: Floats = np.ones(len(before))
    spread = weights
    if statistic == "mean":
        counts = read_sizes(sizes, domains, context)
        weights = divide(counts, members.expand(members.sum(counts)), 0.0)
    elif sizes is not None:
        spread = read_sizes(sizes, domains, context)
    shares = _shares(result, targets, method, weights, spread)
    sums = members.sum(before, weights)
    warn_if_far(sums, members.sum(np.abs(before), weights), targets, statistic)
    change = shares * members.expand(targets.values - sums)
    if independent:
        if not np.isfinite(targets.variances).all():
            raise SurveyError(
                "The target's se is missing, so its error can't be counted. Give it one, or pass "
                "a bare number to take it as exact."
            )
        adjustment = Adjustment(members, weights, shares)
        uncertainty = with_independent_target(result.uncertainty, adjustment, targets.variances)
    else:
        uncertainty = with_target_from_sample(result.uncertainty, change)

    source = "an independent source" if independent else "the same sample"
    level = f"targets by {' × '.join(targets.regions)}" if targets.regions else "an overall target"
    line = f"Benchmarked by {METHODS[method]} to {level} from {source}; se allows for it"
    facts = result.facts()
    lost = np.isnan(uncertainty.variance()) & ~np.isnan(result.uncertainty.variance())
    notes = (
        *facts.notes,
        *adjustment_notes(before, before + change, members.inside, lost, statistic),
    )
    parts: dict[str, Any] = {
        "heading": (*result.heading, line),
        "layout": result.layout,
        "point": before + change,
        "uncertainty": uncertainty,
        "facts": Lazy.of(replace(facts, notes=notes)),
    }
    stretch = np.sqrt(divide(uncertainty.variance(), result.uncertainty.variance(), 1.0))
    if isinstance(result, DomainEstimate) and result.spread is not None:
        parts["spread"] = Lazy.of(result.spread().stretched(stretch))
    if isinstance(result, ModelEstimate):
        if result.interval is not None:
            parts["interval"] = partial(_moved, result.interval, before, change, stretch)
        return replace(result, **parts)
    return DomainEstimate(**parts)


def _shares(
    result: Estimate, targets: Targets, method: str, weights: Floats, spread: Floats
) -> Floats:
    """Each estimate's change for a unit of its region's gap."""
    if method == "ratio":
        spread = result.point
        remedy = 'A ratio needs estimates that are not negative, unlike method="additive"'
        enforce(result, targets, spread < 0, remedy)
    elif method == "mse":
        mse = result.SE().to_numpy() ** 2
        enforce(result, targets, np.isnan(mse), 'method="mse" needs an se for every domain')
        spread = weights * mse
    members = targets.members
    sums = members.sum(spread, weights)
    if (stuck := sums == 0).any():
        raise SurveyError(
            f"Nothing can be adjusted in {listing(np.array(targets.labels, dtype=object)[stuck])}, "
            "as its sizes, estimates or MSEs are all zero. Check them, or try another method."
        )
    return np.where(members.inside, divide(spread, members.expand(sums)), 0.0)


def _moved(
    old: Callable[[float], Floats], before: Floats, change: Floats, stretch: Floats, level: float
) -> Floats:
    """Limits that keep the skew of the old ones."""
    return (before + change)[:, None] + stretch[:, None] * (old(level) - before[:, None])
