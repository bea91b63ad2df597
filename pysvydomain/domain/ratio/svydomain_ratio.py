"""`svydomain_ratio`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pysvydomain.arrays import Bools, Floats
from pysvydomain.design.columns import Context, Spec
from pysvydomain.design.design import Design
from pysvydomain.domain.arguments import fixed_terms, model_formula, shown
from pysvydomain.domain.assisting.choice import ModelChoice
from pysvydomain.domain.greg.corrections import TITLES
from pysvydomain.domain.greg.estimator import check_linearization
from pysvydomain.domain.greg.model_frame import check_model
from pysvydomain.domain.intervals.publishing import Kind, publish_pooled
from pysvydomain.domain.known.population import read_population
from pysvydomain.domain.problem import Problem
from pysvydomain.domain.ratio.sides import Assistance, Side
from pysvydomain.domain.regression.auxiliary import check_method
from pysvydomain.errors import SurveyError, check_choice, listing
from pysvydomain.results.domain_estimate import DomainEstimate
from pysvydomain.results.draft import Draft
from pysvydomain.results.estimate import Estimate
from pysvydomain.results.layout import Note
from pysvydomain.survey.means import names_of
from pysvydomain.survey.missing import Gaps
from pysvydomain.variance.statistic import Statistic


def svydomain_ratio(
    numerator: Spec,
    denominator: Spec,
    design: Design,
    domain: Spec,
    *,
    population: Any = None,
    totals: Any = None,
    means: Any = None,
    counts: Spec = None,
    statistic: str = "ratio",
    method: str | None = None,
    auxiliary: Spec = None,
    model: str = "common",
    groups: Spec = None,
    correction: str = "ht",
    linearization: str | None = None,
    heteroscedasticity: Spec = None,
    family: str = "gaussian",
    na_rm: bool = False,
    drop_na_domain: bool = True,
    context: Context = None,
) -> Estimate:
    """Estimate the ratio of two totals in each domain, or a total by the ratio estimator.

    See Lehtonen and Veijanen (2009), section 4.3.1. Without models, this is R's
    `svyby(numerator, domain, design, svyratio, denominator = denominator)`.

    Parameters
    ----------
    numerator, denominator
        A one-sided formula such as `"~y"` for a Horvitz–Thompson total, or a model such as
        `"y ~ x"` for a GREG total. The numerator may hold several variables.
    design, domain, population, totals, means, counts, drop_na_domain, context
        As in `svydomain_greg`. Only models and the ratio estimator need the population.
    statistic
        `"ratio"`; or `"total"` or `"mean"` for the ratio estimator of the numerator, which is the
        ratio times the denominator's known total or mean.
    method, auxiliary
        The methods of Elvers et al. (1983), section 5, for sides that are not models. `"C"` is the
        plain ratio. `"F"` and `"P"`, which agree here, predict both sides from `auxiliary`.
    model, groups, correction, linearization, heteroscedasticity, family
        As in `svydomain_greg`, for each side that is a model or is predicted from `auxiliary`. With
        methods F and P, `linearization` defaults to the paper's, which is `"residual"`.
    na_rm
        Whether to leave out of both sides the rows with a missing value in either.

    Returns
    -------
    Estimate

    Examples
    --------
    >>> from pysvydomain import datasets, svydesign, svydomain_ratio
    >>> design = svydesign(ids="~dnum", weights="~pw", fpc="~fpc", data=datasets.load("apiclus1"))
    >>> svydomain_ratio("~api00", "~api99", design, "~stype").coef().round(3).to_dict()
    {'E': 1.068, 'H': 1.038, 'M': 1.038}
    """
    check_choice("statistic", statistic, ("ratio", "total", "mean"))
    check_choice("correction", correction, TITLES)
    modelled = model_formula(numerator) is not None or model_formula(denominator) is not None
    if modelled and (method is not None or auxiliary is not None):
        raise SurveyError(
            "A side of the ratio is a model already, so leave out method= and auxiliary=, or write "
            'both sides without one, as in "~y" and "~x".'
        )
    check_method("C" if method is None else method, auxiliary)
    if linearization is None:
        linearization = "g-weighted" if auxiliary is None else "residual"
    else:
        check_linearization(linearization, design)
    check_model(model, groups)
    how = Assistance(ModelChoice(family), model, correction, linearization, heteroscedasticity)
    if not modelled and auxiliary is None:
        _refuse_model_options(how)
    known = read_population(population, totals, means, counts, context)
    problem = Problem.read(
        design, domain, known, groups=groups, drop_na_domain=drop_na_domain, context=context
    )
    if auxiliary is not None:
        how = replace(how, auxiliary=fixed_terms(auxiliary, design.frame.columns, "auxiliary"))
    top = Side.read(numerator, "numerator", problem, how, na_rm)
    bottom = Side.read(denominator, "denominator", problem, how, na_rm)
    if len(bottom.outcomes) > 1:
        raise SurveyError(
            f"denominator= must be one variable, but has {names_of(bottom.outcomes)}. Write a "
            'sum as "~I(a + b)", and one class of a factor as "~I(f == \'a\')".'
        )
    draft = _ratios(top, bottom, na_rm)
    if statistic != "ratio":
        draft = _ratio_estimator(draft, top, bottom, statistic)
    return publish_pooled(draft, design, problem.domains, Kind(totals=statistic == "total"))


def _ratios(top: Side, bottom: Side, na_rm: bool) -> Draft:
    problem, how, count = top.problem, top.how, len(top.outcomes)
    design, modelled = problem.design, [side.frame is not None for side in (top, bottom)]
    if any(modelled):
        problem.check_weights()
        if problem.per_unit and (not all(modelled) or how.model == "group"):
            problem.require_sizes("This ratio")
    missing = [flags | bottom.missing[0] for flags in top.missing]
    gaps = Gaps.find(missing, design, problem.domains.rows, na_rm)
    lacking = np.logical_or.reduce(missing) & na_rm
    if na_rm:
        top, bottom = top.without(lacking), bottom.without(lacking)
    above, upper_notes, upper_lines = top.totals(~lacking)
    below, lower_notes, lower_lines = bottom.totals(~lacking)
    ratios = gaps.blank(above.over(Statistic.join([below] * count)))
    empty = ~gaps.rows.any(design.active)
    notes = [*{(n.text, n.rows.tobytes()): n for n in (*upper_notes, *lower_notes)}.values()]
    notes.append(Note(below.values == 0, "the denominator's estimate is zero"))
    notes = [replace(note, rows=np.tile(note.rows, count)) for note in notes]
    predicted = np.tile(empty, count) & np.isfinite(ratios.values)
    unequal = f"error variance proportional to {shown(how.heteroscedasticity)}"
    options = [
        TITLES[how.correction],
        unequal * (how.heteroscedasticity is not None),
        f"{how.linearization} linearization" * (how.linearization != "g-weighted"),
    ]
    lines = [*upper_lines, *lower_lines, "; ".join(filter(None, options))]
    kinds = " and ".join(dict.fromkeys("GREG" if m else "Horvitz–Thompson" for m in modelled))
    under = bottom.outcomes[0].name
    return Draft(
        f"Ratio of the {kinds} totals of {names_of(top.outcomes)} and {under}",
        [f"{y.name}/{under}" for y in top.outcomes],
        ratios,
        gaps.used,
        (*dict.fromkeys(filter(None, lines)), *gaps.details, *problem.details),
        (
            gaps.note,
            Note(predicted, "the models' prediction, uncorrected"),
            *notes,
            *_range_notes(ratios.values, top, bottom, ~np.logical_or.reduce(missing)),
        ),
        problem.sizes,
        without_se=np.tile(empty, count),
        result=DomainEstimate,
    )


def _range_notes(ratios: Floats, top: Side, bottom: Side, rows: Bools) -> Sequence[Note]:
    z, count = bottom.outcomes[0].values()[rows], top.problem.domains.count
    positive = [bool((y.values()[rows] >= 0).all() and (z >= 0).all()) for y in top.outcomes]
    negative = np.repeat(positive, count) & (ratios < -1e-9)
    return [Note(negative, "out of range: negative, though no sampled value is")]


def _ratio_estimator(draft: Draft, top: Side, bottom: Side, statistic: str) -> Draft:
    problem, factors = top.problem, bottom.known_totals()
    if not (problem.per_unit and statistic == "mean" and top.how.model != "group"):
        if statistic == "mean":
            factors = factors / problem.require_sizes("A mean")
        elif problem.per_unit:
            problem.require_sizes("A total")
    return replace(
        draft,
        title=f"Ratio estimate of the {statistic} of {names_of(top.outcomes)}",
        variables=[y.name for y in top.outcomes],
        statistic=draft.statistic.times(np.tile(factors, len(top.outcomes))),
        details=(f"{draft.title}, times the latter's known {statistic}", *draft.details),
    )


def _refuse_model_options(how: Assistance) -> None:
    given = {
        "model=": how.model != "common",
        "correction=": how.correction != "ht",
        "linearization=": how.linearization != "g-weighted",
        "heteroscedasticity=": how.heteroscedasticity is not None,
        "family=": how.choice.family != "gaussian",
    }
    if names := [name for name, present in given.items() if present]:
        raise SurveyError(
            f"Neither side of the ratio is a model, so leave out {listing(names, quote=False)} "
            'or write one, as in "y ~ x".'
        )
