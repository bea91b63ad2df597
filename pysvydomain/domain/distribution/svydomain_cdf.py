"""`svydomain_cdf`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pysvydomain.arrays import Floats
from pysvydomain.design.columns import Context, Spec
from pysvydomain.design.design import Design
from pysvydomain.domain.distribution.reporting import publish_direct, publish_study
from pysvydomain.domain.distribution.shares import shares_below
from pysvydomain.domain.distribution.study import Method, Study, Transform
from pysvydomain.domain.greg.model_frame import check_model
from pysvydomain.domain.intervals.publishing import Kind
from pysvydomain.domain.known.population import read_population
from pysvydomain.domain.problem import Problem
from pysvydomain.errors import SurveyError
from pysvydomain.formula import level_label
from pysvydomain.results.draft import Draft
from pysvydomain.results.estimate import Estimate
from pysvydomain.results.layout import Note
from pysvydomain.survey.arguments import read_measurements, read_points
from pysvydomain.survey.cdf import draft_cdf


def svydomain_cdf(
    formula: Spec,
    design: Design,
    domain: Spec,
    *,
    at: float | Sequence[float],
    population: Any = None,
    totals: Any = None,
    means: Any = None,
    counts: Spec = None,
    method: str | None = None,
    model: str = "common",
    groups: Spec = None,
    transform: Transform = None,
    na_rm: bool = False,
    drop_na_domain: bool = True,
    context: Context = None,
) -> Estimate:
    """Estimate the share of each domain at or below some values, directly or by GREG.

    See Lehtonen and Veijanen (2009), section 4.3.2. The direct estimate is R's
    `svyby(~I(y <= t), domain, design, svymean)`.

    Parameters
    ----------
    formula
        `"~y"` for the direct estimate, or a model such as `"y ~ x + (1 | region)"`.
    design, domain, population, totals, means, counts, model, groups, na_rm, drop_na_domain, context
        As in `svydomain_greg`. A model needs `population`.
    at
        One or more values. The estimates lie within [0, 1], and never fall as the value rises.
    method
        How a model gives the probability that a unit lies at or below t. `"logistic"`, the default
        for a model, fits a logistic regression at each t. `"residual"` adds the distribution of a
        linear model's residuals to its prediction. `"fitted"` asks whether the prediction itself
        is at most t. `"direct"` has no model.
    transform
        The scale of the linear model: `"log"`, or an increasing function such as `numpy.log1p`.
        The results stay on the variable's own scale.

    Returns
    -------
    Estimate

    Examples
    --------
    >>> from pysvydomain import datasets, svydesign, svydomain_cdf
    >>> sample, schools = datasets.load("apistrat"), datasets.load("apipop")
    >>> design = svydesign(ids="~1", strata="~stype", weights="~pw", fpc="~fpc", data=sample)
    >>> shares = svydomain_cdf("api00 ~ meals", design, "~stype", at=600, population=schools)
    >>> shares.coef().round(2).to_dict()
    {'E': 0.32, 'H': 0.41, 'M': 0.35}
    """
    check_model(model, groups)
    how, points = Method.read(formula, method, model, transform), read_points(at, "at")
    known = read_population(population, totals, means, counts, context)
    problem = Problem.read(
        design, domain, known, groups=groups, drop_na_domain=drop_na_domain, context=context
    )
    if how.formula is None:
        read_measurements(formula, design, context, "svydomain_cdf")
        draft = draft_cdf(formula, design, problem.domains, na_rm, at=at, context=context)
        if (design.row_weights[design.active] < 0).any():
            draft = _monotone(draft, points, problem.domains.count)
        return publish_direct(draft, problem, Kind(whole=1.0))
    if not np.isfinite(points).all():
        raise SurveyError(f"With a model, at= must be finite, not {at!r}.")
    study, count = Study.read(formula, problem, how, na_rm, "svydomain_cdf"), problem.domains.count
    source, sample = study.source(np.sort(points)), study.sample
    shares = shares_below(source, np.repeat(points[:, None], count, axis=1), design)
    shares = shares.times(np.tile(np.where(study.gaps.spoiled, np.nan, 1.0), len(points)))
    draft = Draft(
        f"Distribution function of {study.y.name}",
        [f"{study.y.name} <= {level_label(cut)}" for cut in points.tolist()],
        shares,
        study.gaps.used * len(points),
    )
    draft = _monotone(draft, points, count)
    # An estimate of 0 or 1 has the one-sided interval only where the sample itself says so.
    direct = np.concatenate([sample.average(1.0 * (sample.values <= cut)) for cut in points])
    whole = np.where(np.abs(direct - draft.statistic.values) < 1e-12, 1.0, np.nan)
    return publish_study(replace(draft, whole=whole.copy), study, [source], Kind(whole=1.0))


def _monotone(draft: Draft, points: Floats, count: int) -> Draft:
    """Track maxima over the points, within [0, 1]. The variances stay as they were."""
    raw, order = draft.statistic.values, np.argsort(points)
    tracked = np.clip(raw, 0, 1).reshape(-1, len(points), count)
    tracked[:, order] = np.maximum.accumulate(tracked[:, order], axis=1)
    values, refit = tracked.ravel(), draft.statistic.replicates
    assert refit is not None
    statistic = replace(
        draft.statistic, values=values, replicates=lambda weights: refit(weights) + (values - raw)
    )
    note = Note(np.abs(values - raw) > 1e-9, "moved to keep the function rising and within [0, 1]")
    return replace(draft, statistic=statistic, notes=(*draft.notes, note))
