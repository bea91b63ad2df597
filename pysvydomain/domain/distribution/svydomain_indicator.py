"""`svydomain_indicator`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pysvydomain.design.columns import Context, Spec
from pysvydomain.design.design import Design
from pysvydomain.domain.distribution.indicator_estimates import IndicatorEstimates
from pysvydomain.domain.distribution.indicator_report import draft_indicators, interval_kind
from pysvydomain.domain.distribution.reporting import publish_study
from pysvydomain.domain.distribution.shares import has_jackknife
from pysvydomain.domain.distribution.sources import Direct
from pysvydomain.domain.distribution.study import Method, Study, Transform
from pysvydomain.domain.distribution.threshold import Threshold
from pysvydomain.domain.greg.model_frame import check_model
from pysvydomain.domain.indicators.choice import Indicator, read_indicators
from pysvydomain.domain.known.population import read_population
from pysvydomain.domain.problem import Problem
from pysvydomain.errors import SurveyError, listing, warn
from pysvydomain.results.estimate import Estimate


def svydomain_indicator(
    formula: Spec,
    design: Design,
    domain: Spec,
    *,
    indicator: Any = "poverty_rate",
    threshold: float | None = None,
    median_of: str = "sample",
    population: Any = None,
    totals: Any = None,
    means: Any = None,
    counts: Spec = None,
    method: str | None = None,
    model: str = "common",
    groups: Spec = None,
    transform: Transform = None,
    grid: int | None = None,
    na_rm: bool = False,
    drop_na_domain: bool = True,
    context: Context = None,
) -> Estimate:
    """Estimate indicators of poverty and inequality in each domain, directly or with a model.

    The direct estimates are those of `arpr`, `rmpg`, `gini` and `qsr` in R's laeken, with shares as
    fractions. With a model, they are computed from the GREG estimate of the distribution.

    Parameters
    ----------
    formula, method, transform
        As in `svydomain_cdf`, for one income variable.
    design, domain, population, totals, means, counts, model, groups, na_rm, drop_na_domain, context
        As in `svydomain_greg`. A model needs `population`.
    indicator
        `"mean"`, `"median"`, `"poverty_rate"`, `"poverty_gap"`, `"poverty_severity"`,
        `"median_poverty_gap"`, `"gini"` or `"quintile_share"`; a function of a domain's sorted
        values, their weights and optionally the threshold, which needs a replicate design; or a
        list of these, or a dict that names them.
    threshold
        The income below which a unit is poor. By default it is 60 % of the national median, whose
        sampling error then counts in the variance.
    median_of
        On a subset of a design, whose median that is: the whole `"sample"`'s, or the `"subset"`'s.
    grid
        As in `svydomain_quantile`. The poverty rate needs none.

    Returns
    -------
    Estimate

    Examples
    --------
    >>> from pysvydomain import datasets, svydesign, svydomain_indicator
    >>> people = datasets.load("eusilc")
    >>> design = svydesign(ids="~db030", strata="~db040", weights="~rb050", data=people)
    >>> rates = svydomain_indicator("~eqIncome", design, "~db040", indicator="poverty_rate")
    >>> print(f"{rates.coef()['Vienna']:.3f} ({rates.SE()['Vienna']:.3f})")
    0.172 (0.013)
    """
    check_model(model, groups)
    how, indicators = (
        Method.read(formula, method, model, transform, grid),
        read_indicators(indicator),
    )
    line = Threshold.fixed(threshold, median_of, indicators)
    if grid is not None and all(each.kind == "poverty_rate" for each in indicators):
        raise SurveyError(
            "The poverty rate is modelled at the threshold alone, so leave out grid=."
        )
    known = read_population(population, totals, means, counts, context)
    problem = Problem.read(
        design, domain, known, groups=groups, drop_na_domain=drop_na_domain, context=context
    )
    _check_functions(indicators, design)
    study = Study.read(formula, problem, how, na_rm, "svydomain_indicator")
    if line is None:
        line = Threshold.estimated(study.y, design, median_of, na_rm)
    sources = _sources(study, indicators, line.value)
    found = IndicatorEstimates(indicators, sources, line, design)
    draft = draft_indicators(found, study)
    return publish_study(draft, study, list(dict.fromkeys(sources)), interval_kind(found))


def _sources(study: Study, indicators: Sequence[Indicator], threshold: float) -> list[Direct]:
    """The rate has a model of its own, so that no estimate depends on which others are asked."""
    at_line = [each.kind == "poverty_rate" and study.frame is not None for each in indicators]
    cut = np.array([np.nextafter(threshold, -np.inf)])
    found = {own: study.source(cut if own else None) for own in set(at_line)}
    return [found[own] for own in at_line]


def _check_functions(indicators: Sequence[Indicator], design: Design) -> None:
    names = [each.name for each in indicators if each.kind is None]
    if names and design.replication is None:
        raise SurveyError(
            f"A function such as {listing(names[:1])} has no linearized variance, so it needs "
            'replicate weights. Pass the design through as_svrepdesign(design, type="bootstrap").'
        )
    if names and has_jackknife(design):
        warn(
            f"The jackknife is valid for {listing(names)} only if no quantile enters it, as one "
            "does through the default threshold. Bootstrap or BRR replicates are safe."
        )
