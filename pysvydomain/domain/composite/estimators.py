"""`svydomain_synthetic` and `svydomain_composite`."""

from functools import partial
from typing import Any

import numpy as np

from pysvydomain.checks import Seed
from pysvydomain.design.columns import Context, Spec
from pysvydomain.design.design import Design
from pysvydomain.domain.assisting.choice import ModelChoice
from pysvydomain.domain.composite.blending import Blend, read_weight
from pysvydomain.domain.composite.result import publish_with_bias
from pysvydomain.domain.greg.corrections import TITLES, Correction
from pysvydomain.domain.greg.estimator import greg_totals
from pysvydomain.domain.greg.publishing import publish_assisted
from pysvydomain.domain.known.population import read_population
from pysvydomain.domain.problem import Problem
from pysvydomain.domain.results import check_statistic
from pysvydomain.domain.variants.choice import Variant
from pysvydomain.errors import check_choice
from pysvydomain.results.estimate import Estimate
from pysvydomain.variance.statistic import Statistic

_BIASES = {"shrunk": "shrunk towards that of all domains", "unbiased": "from each domain alone"}


def svydomain_synthetic(
    formula: str,
    design: Design,
    domain: Spec,
    *,
    population: Any = None,
    totals: Any = None,
    means: Any = None,
    counts: Spec = None,
    statistic: str = "total",
    mse: str = "shrunk",
    model: str = "common",
    groups: Spec = None,
    neighbours: Any = None,
    instruments: Spec = None,
    unit: str = "element",
    heteroscedasticity: Spec = None,
    family: str = "gaussian",
    method: str | None = None,
    learner: Any = None,
    folds: Spec = None,
    seed: Seed = None,
    na_rm: bool = False,
    drop_na_domain: bool = True,
    context: Context = None,
) -> Estimate:
    """Estimate domain totals or means as the sum of a model's predictions, with their MSE.

    This is the GREG without its sum of residuals. It varies little, but is biased wherever the
    model does not hold, so `se` is the root of a mean squared error. R has no equivalent.

    Parameters
    ----------
    formula, design, domain, population, totals, means, counts, statistic
        As in `svydomain_greg`.
    mse
        How the squared bias is estimated. `"shrunk"` draws each domain's estimate towards that of
        all domains, which is stable, and right on average over domains. `"unbiased"` takes it
        from the domain alone, which is right for each, but erratic and often negative.
    model, groups, neighbours, instruments, unit, heteroscedasticity
        As in `svydomain_greg`.
    family, method, learner, folds, seed, na_rm, drop_na_domain, context
        As in `svydomain_greg`.

    Returns
    -------
    Estimate
        With a row for each domain of the population, sampled or not. Its `mse` gives the variance
        and the squared bias apart, and `model` is the fit.

    Examples
    --------
    >>> from pysvydomain import datasets, svydesign, svydomain_synthetic
    >>> sample, schools = datasets.load("apistrat"), datasets.load("apipop")
    >>> design = svydesign(ids="~1", strata="~stype", weights="~pw", fpc="~fpc", data=sample)
    >>> scores = svydomain_synthetic(
    ...     "api00 ~ meals + ell", design, domain="~cname", population=schools, statistic="mean"
    ... )
    >>> scores.mse.loc["Los Angeles"].round().to_dict()
    {'variance': 30.0, 'squared_bias': 195.0, 'mse': 225.0}
    """
    choice = ModelChoice(family, method, learner, folds, seed)
    variant = Variant(
        formula, choice, model, groups, neighbours, instruments, unit, heteroscedasticity, na_rm
    )
    known = read_population(population, totals, means, counts, context)
    problem = variant.problem(design, domain, known, drop_na_domain, context)
    return _estimate("Synthetic", variant, problem, statistic, mse, 0.0, "ht", None)


def svydomain_composite(
    formula: str,
    design: Design,
    domain: Spec,
    *,
    population: Any = None,
    totals: Any = None,
    means: Any = None,
    counts: Spec = None,
    statistic: str = "total",
    weight: Any = "optimal",
    mse: str = "shrunk",
    model: str = "common",
    groups: Spec = None,
    neighbours: Any = None,
    instruments: Spec = None,
    unit: str = "element",
    correction: str = "ht",
    inclusion: Spec = None,
    heteroscedasticity: Spec = None,
    family: str = "gaussian",
    method: str | None = None,
    learner: Any = None,
    folds: Spec = None,
    seed: Seed = None,
    na_rm: bool = False,
    drop_na_domain: bool = True,
    context: Context = None,
) -> Estimate:
    """Estimate domain totals or means as λ · GREG + (1 − λ) · synthetic, with their MSE.

    The blend trades variance for bias, so `se` is the root of a mean squared error. R has no
    equivalent; see Lehtonen and Veijanen (2009), section 4.1.2.

    Parameters
    ----------
    formula, design, domain, population, totals, means, counts, statistic
        As in `svydomain_greg`.
    weight
        λ, the weight on the GREG: `"optimal"`, the weight with the least estimated MSE;
        `"sample-size"`, the domain's estimated size over its known one, and at most 1; a number
        from 0 to 1; or a series or dict of such numbers by domain. With no sample, λ is 0.
    mse
        As in `svydomain_synthetic`.
    model, groups, neighbours, instruments, unit, correction, inclusion, heteroscedasticity
        As in `svydomain_greg`.
    family, method, learner, folds, seed, na_rm, drop_na_domain, context
        As in `svydomain_greg`.

    Returns
    -------
    Estimate
        With a row for each domain of the population, sampled or not. Its `mse` gives the variance
        and the squared bias apart, `shrinkage` the weights λ, and `model` is the fit.

    Examples
    --------
    >>> from pysvydomain import datasets, svydesign, svydomain_composite
    >>> sample, schools = datasets.load("apistrat"), datasets.load("apipop")
    >>> design = svydesign(ids="~1", strata="~stype", weights="~pw", fpc="~fpc", data=sample)
    >>> scores = svydomain_composite(
    ...     "api00 ~ meals + ell", design, domain="~cname", population=schools, statistic="mean"
    ... )
    >>> scores.shrinkage[["Los Angeles", "Fresno", "Yuba"]].round(2).to_dict()
    {'Los Angeles': 0.84, 'Fresno': 0.2, 'Yuba': 0.0}
    """
    choice = ModelChoice(family, method, learner, folds, seed)
    variant = Variant(
        formula, choice, model, groups, neighbours, instruments, unit, heteroscedasticity, na_rm
    )
    known = read_population(population, totals, means, counts, context)
    problem = variant.problem(design, domain, known, drop_na_domain, context)
    return _estimate("Composite", variant, problem, statistic, mse, weight, correction, inclusion)


def _estimate(
    title: str,
    variant: Variant,
    problem: Problem,
    statistic: str,
    mse: str,
    weight: Any,
    correction: str,
    inclusion: Spec,
) -> Estimate:
    check_statistic(statistic)
    check_choice("mse", mse, _BIASES)
    problem.require_population(f"svydomain_{title.lower()}")
    frame, fits = variant.fit(problem)
    problem, weights = frame.problem, problem.design.row_weights
    rule, blends = read_weight(weight, problem), list[Blend]()
    for fit in fits:
        factors = Correction.read(correction, problem, fit.domains, inclusion)
        blends += Blend.all_of(fit, factors, rule, problem)
    totals = Statistic.join([greg_totals(each.fit, weights, each.correction) for each in blends])
    biases = np.vstack([b.squared_biases(problem, statistic, mse == "unbiased") for b in blends])
    blend = f"{rule} weights" if isinstance(rule, str) else "given weights"
    if not isinstance(rule, str) and (rule == rule[0]).all():
        blend = f"weight {rule[0]:g} on the GREG"
    details = [
        variant.details(frame, fits, TITLES[correction], blend * (title == "Composite")),
        f"se is a root MSE: the variance plus the squared bias, {_BIASES[mse]}",
    ]
    parts, corrections = [each.fit for each in blends], [each.correction for each in blends]
    finish = partial(
        publish_with_bias, problem=problem, fits=fits, blends=blends, squared_bias=biases.ravel()
    )
    return publish_assisted(title, statistic, totals, frame, parts, corrections, details, finish)
