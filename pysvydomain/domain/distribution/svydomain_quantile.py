"""`svydomain_quantile`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pysvydomain.design.columns import Context, Spec
from pysvydomain.design.design import Design
from pysvydomain.domain.distribution.reporting import publish_direct, publish_study
from pysvydomain.domain.distribution.shares import WoodruffQuantiles
from pysvydomain.domain.distribution.study import Method, Study, Transform
from pysvydomain.domain.greg.model_frame import check_model
from pysvydomain.domain.known.population import read_population
from pysvydomain.domain.problem import Problem
from pysvydomain.errors import SurveyError, listing, match_choice
from pysvydomain.formula import level_label
from pysvydomain.results.draft import Draft
from pysvydomain.results.estimate import Estimate
from pysvydomain.results.limits import OwnLimits
from pysvydomain.survey.arguments import given_df, read_measurements
from pysvydomain.survey.quantiles import INTERVALS, draft_quantiles, read_probabilities
from pysvydomain.variance.quantiles import RULES, Rule

# The other rules depend on each sampled unit's own weight, which a GREG estimate does not have.
_RULES_OF_STEPS = ("math", "school", "hf1", "hf2", "hf4")
_WOODRUFF = ("mean", "beta", "xlogit", "asin")


def svydomain_quantile(
    formula: Spec,
    design: Design,
    domain: Spec,
    *,
    quantiles: float | Sequence[float] = 0.5,
    population: Any = None,
    totals: Any = None,
    means: Any = None,
    counts: Spec = None,
    method: str | None = None,
    model: str = "common",
    groups: Spec = None,
    transform: Transform = None,
    grid: int | None = None,
    alpha: float = 0.05,
    interval_type: str = "mean",
    qrule: Rule = "math",
    df: float | None = None,
    na_rm: bool = False,
    drop_na_domain: bool = True,
    context: Context = None,
) -> Estimate:
    """Estimate quantiles in each domain, directly or by GREG, with Woodruff's intervals.

    See Lehtonen and Veijanen (2009), section 4.3.2. The direct estimate is R's
    `svyby(formula, domain, design, svyquantile, quantiles)`.

    Parameters
    ----------
    formula, method, transform
        As in `svydomain_cdf`.
    design, domain, population, totals, means, counts, model, groups, na_rm, drop_na_domain, context
        As in `svydomain_greg`. A model needs `population`.
    quantiles
        One or more probabilities.
    grid
        At how many evenly spaced quantiles of the whole sample the model corrects the direct
        distribution function: 49 by default. A grid as large as the sample takes all its values.
    alpha, interval_type, qrule, df
        As in `svyquantile`. With a model, the interval is one of Woodruff's, and the rule is
        `"math"`, `"school"`, or `"hf4"` to interpolate.

    Returns
    -------
    Estimate

    Examples
    --------
    >>> from pysvydomain import datasets, svydesign, svydomain_quantile
    >>> sample, schools = datasets.load("apistrat"), datasets.load("apipop")
    >>> design = svydesign(ids="~1", strata="~stype", weights="~pw", fpc="~fpc", data=sample)
    >>> medians = svydomain_quantile(
    ...     "api00 ~ api99", design, "~stype", population=schools, method="residual"
    ... )
    >>> medians.coef().round().to_dict()
    {'E': 671.0, 'H': 635.0, 'M': 667.0}
    """
    check_model(model, groups)
    how = Method.read(formula, method, model, transform, grid)
    known = read_population(population, totals, means, counts, context)
    problem = Problem.read(
        design, domain, known, groups=groups, drop_na_domain=drop_na_domain, context=context
    )
    if how.formula is None:
        read_measurements(formula, design, context, "svydomain_quantile")
        options: dict[str, Any] = {"qrule": qrule, "df": df, "context": context}
        draft = draft_quantiles(
            formula, design, problem.domains, quantiles, alpha, interval_type, na_rm, **options
        )
        return publish_direct(draft, problem)
    probabilities = read_probabilities(quantiles, alpha)
    interval = match_choice("interval_type", interval_type, list(INTERVALS))
    rule = qrule if callable(qrule) else match_choice("qrule", qrule, RULES)
    if interval not in _WOODRUFF or rule not in _RULES_OF_STEPS:
        raise SurveyError(
            f"With a model, interval_type= is one of {listing(_WOODRUFF)}, and qrule= one of "
            f"{listing(_RULES_OF_STEPS)}. The others are for the direct method."
        )
    study = Study.read(formula, problem, how, na_rm, "svydomain_quantile")
    source, degrees = study.source(), given_df(df, len(probabilities) * problem.domains.count)
    found = WoodruffQuantiles.of(source, design, probabilities, rule, interval, 1 - alpha, degrees)
    spoiled = np.tile(study.gaps.spoiled, len(probabilities))
    labels, name = [level_label(p) for p in probabilities.tolist()], study.y.name
    kind = f"Quantile{'s' * (len(labels) > 1)} {listing(labels, 5, quote=False)}"
    draft = Draft(
        f"{'Median' if labels == ['0.5'] else kind} of {name}",
        [name + f".{label}" * (len(labels) > 1) for label in labels],
        found.statistic.times(np.where(spoiled, np.nan, 1.0)),
        study.gaps.used * len(labels),
        (f"Rule {rule!r}; {100 * (1 - alpha):.6g} % {INTERVALS[interval]}",),
        tuple(replace(note, rows=note.rows & ~spoiled) for note in found.notes),
        without_se=found.notes[0].rows,
        uncertainty=found.uncertainty,
        df=found.df,
        limits=OwnLimits(found.limits, 1 - alpha),
    )
    return publish_study(draft, study, [source])
