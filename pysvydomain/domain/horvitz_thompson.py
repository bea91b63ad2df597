"""`svydomain_ht` and `svydomain_hajek`, the direct estimators that use no model."""

from typing import Any

import numpy as np

from pysvydomain.checks import check_flags
from pysvydomain.design.columns import Context, Spec
from pysvydomain.design.design import Design
from pysvydomain.design.outcomes import read_outcomes
from pysvydomain.domain.known.population import read_population
from pysvydomain.domain.planned import conditioned
from pysvydomain.domain.problem import Problem
from pysvydomain.domain.results import as_means, check_statistic, publish_domains
from pysvydomain.results.estimate import Estimate
from pysvydomain.results.layout import Note
from pysvydomain.survey import direct
from pysvydomain.survey.missing import Gaps


def svydomain_ht(
    formula: Spec,
    design: Design,
    domain: Spec,
    *,
    population: Any = None,
    totals: Any = None,
    means: Any = None,
    counts: Spec = None,
    statistic: str = "total",
    planned: bool = False,
    na_rm: bool = False,
    drop_na_domain: bool = True,
    context: Context = None,
) -> Estimate:
    """Estimate domain totals by the weighted sum of each domain's sample (Horvitz–Thompson).

    In R this is `svyby(formula, domain, design, svytotal)`.

    Parameters
    ----------
    formula
        A one-sided formula, a column name or a list of names.
    design, domain, population, totals, means, counts, statistic, na_rm, drop_na_domain, context
        As in `svydomain_greg`, but the population is optional. It adds the domains that have no
        sample, whose total is estimated as 0, and the sizes by which a mean is divided.
    planned
        Whether the sample size of each domain was fixed by the design. The variance then treats
        the domains as strata (Lehtonen and Veijanen 2009, section 3.1). Where they already are
        strata or unions of strata, this changes nothing.

    Returns
    -------
    Estimate

    Examples
    --------
    >>> from pysvydomain import datasets, svydesign, svydomain_ht
    >>> design = svydesign(ids="~dnum", weights="~pw", fpc="~fpc", data=datasets.load("apiclus1"))
    >>> svydomain_ht("~enroll", design, domain="~stype").SE().round().to_dict()
    {'E': 631349.0, 'H': 226717.0, 'M': 213635.0}
    """
    check_statistic(statistic)
    check_flags(planned=planned)
    known = read_population(population, totals, means, counts, context)
    problem = Problem.read(design, domain, known, drop_na_domain=drop_na_domain, context=context)
    problem.check_weights()
    outcomes = read_outcomes(formula, design, context)
    gaps = Gaps.find([y.missing for y in outcomes], design, problem.domains.rows, na_rm)
    estimates = direct.totals(outcomes, design.row_weights, gaps.rows)
    if statistic == "mean":
        empty = np.where(gaps.rows.any(design.active), 1.0, np.nan)
        estimates = as_means(estimates, problem, gaps.rows).times(np.tile(empty, len(outcomes)))
    details, notes = list[str](), list[Note]()
    if planned:
        problem, lonely = conditioned(problem)
        details = ["Planned domains: the variance takes their sample sizes as fixed"]
        text = "a stratum has only one of its clusters, so no standard error as a planned domain"
        notes = [Note(np.tile(lonely, len(outcomes)), text)]
    return publish_domains(
        "Horvitz–Thompson",
        statistic,
        estimates,
        problem,
        outcomes,
        gaps,
        details=details,
        notes=notes,
        without_se=notes[0].rows if notes else None,
    )


def svydomain_hajek(
    formula: Spec,
    design: Design,
    domain: Spec,
    *,
    population: Any = None,
    totals: Any = None,
    means: Any = None,
    counts: Spec = None,
    statistic: str = "total",
    na_rm: bool = False,
    drop_na_domain: bool = True,
    context: Context = None,
) -> Estimate:
    """Estimate domain totals as the known size times the weighted mean (Hájek).

    With `statistic="mean"` this is R's `svyby(formula, domain, design, svymean)`, and needs no
    population. The arguments are those of `svydomain_ht`. A domain with no sample has no estimate.

    Returns
    -------
    Estimate

    Examples
    --------
    >>> from pysvydomain import datasets, svydesign, svydomain_hajek
    >>> design = svydesign(ids="~dnum", weights="~pw", fpc="~fpc", data=datasets.load("apiclus1"))
    >>> schools = datasets.load("apipop")
    >>> svydomain_hajek("~api00", design, "~stype", population=schools).SE().round().to_dict()
    {'E': 98864.0, 'H': 28705.0, 'M': 32178.0}
    """
    check_statistic(statistic)
    known = read_population(population, totals, means, counts, context)
    problem = Problem.read(design, domain, known, drop_na_domain=drop_na_domain, context=context)
    outcomes, weights = read_outcomes(formula, design, context), design.row_weights
    gaps = Gaps.find([y.missing for y in outcomes], design, problem.domains.rows, na_rm)
    estimates = direct.ratios(outcomes, direct.ones(len(weights)), weights, gaps.rows)
    if statistic == "total":
        estimates = estimates.times(np.tile(problem.require_sizes("A Hájek total"), len(outcomes)))
    return publish_domains("Hájek", statistic, estimates, problem, outcomes, gaps)
