"""Replicate variances for any statistic: `withReplicates`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pysvydomain.arrays import Floats
from pysvydomain.checks import check_flags
from pysvydomain.design.design import Design, check_design
from pysvydomain.design.domains import whole
from pysvydomain.errors import SurveyError, listing
from pysvydomain.lazy import Lazy
from pysvydomain.results.draft import Draft, publish
from pysvydomain.results.estimate import Estimate
from pysvydomain.results.layout import FAILED_REPLICATES, Facts, Layout, Note
from pysvydomain.survey.replicate_functions import Answers, expression_value
from pysvydomain.variance.statistic import Statistic
from pysvydomain.variance.uncertainty import Uncertainty

Theta = str | Callable[..., Any]
UNDEFINED = "theta gave a missing or infinite value"


def withReplicates(
    design: Design | Estimate,
    theta: Theta,
    *,
    scale_weights: bool = False,
    return_replicates: bool = False,
    context: Mapping[str, Any] | None = None,
    **arguments: Any,
) -> Estimate:
    """Give any statistic a replicate standard error, as R's `withReplicates` does.

    Parameters
    ----------
    design
        A replicate design, or a result that was made with `return_replicates=True`.
    theta
        For a design, a function of the weights (an array) and the data (a frame), both for the
        rows of the subset; or an R expression, in which `.weights` stands for the weights.
        For a result, a function of its estimates (a series); or an R expression in their names
        or in `.replicate`, which holds them all. Expressions may also call `sum`, `mean`, `min`
        and `max`. A function may return a number, an array, a series, a frame or a dict.
    scale_weights
        Whether to divide all weights by the sum of the full-sample ones.
    return_replicates
        Whether the result keeps each replicate's values, as `replicates`.
    context
        Constants and functions that an expression may use.
    **arguments
        Passed on to a function.

    Returns
    -------
    Estimate

    Examples
    --------
    >>> from pysvydomain import SE, as_svrepdesign, datasets, svydesign, withReplicates
    >>> design = svydesign(ids="~dnum", weights="~pw", fpc="~fpc", data=datasets.load("apiclus1"))
    >>> growth = "sum(.weights * api00) / sum(.weights * api99)"
    >>> SE(withReplicates(as_svrepdesign(design), growth)).round(4).to_dict()
    {'theta': 0.0064}
    """
    check_flags(scale_weights=scale_weights, return_replicates=return_replicates)
    if not (isinstance(theta, str) or callable(theta)):
        raise SurveyError(
            f"theta= must be a function or an R expression in quotes, not {type(theta).__name__}."
        )
    if isinstance(theta, str) and arguments:
        raise SurveyError(f"An expression takes no {listing(arguments)}. Pass them in context=.")
    if callable(theta) and context is not None:
        raise SurveyError("context= serves an expression. Pass a function's arguments by name.")
    extras = dict(context or arguments)
    if not isinstance(design, Estimate):
        return _of_design(design, theta, extras, scale_weights, return_replicates)
    if scale_weights:
        raise SurveyError("scale_weights= changes weights, so it needs a design. Leave it out.")
    return _of_result(design, theta, extras, return_replicates)


def _of_design(
    design: Design,
    theta: Theta,
    extras: dict[str, Any],
    scale_weights: bool,
    return_replicates: bool,
) -> Estimate:
    if check_design(design).replication is None:
        raise SurveyError("withReplicates needs replicate weights. Make them with as_svrepdesign.")
    data, full = design.data, design.row_weights[design.in_subset]
    unit = full.sum() if scale_weights else 1.0

    def answer(weights: Floats) -> Any:
        if isinstance(theta, str):
            return expression_value(theta, data, {**extras, ".weights": weights / unit})
        # Fresh objects, so that a function that adds a column can't reach the next replicate.
        return theta(weights / unit, data.copy(deep=False), **extras)

    def replicate(weights: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return answers.aligned(answer(weights[design.in_subset]))

    answers = Answers(answer(full))
    count = len(answers.values)
    statistic = Statistic(answers.values, None, lambda w: w.each(replicate).reshape(-1, count))
    everyone = whole(design)
    notes = (Note(np.isnan(answers.values), UNDEFINED),)
    draft = Draft(_title(theta), answers.names, statistic, [everyone.rows] * count, notes=notes)
    return publish(draft, design, everyone, return_replicates)


def _of_result(
    source: Estimate, theta: Theta, extras: dict[str, Any], return_replicates: bool
) -> Estimate:
    replicates, rule = source.replicates.to_numpy(), source.uncertainty.replication
    assert rule is not None
    names = source.layout.names()

    def answer(values: Floats) -> Any:
        if isinstance(theta, str):
            row = pd.DataFrame([values], columns=names)
            return expression_value(theta, row, {**extras, ".replicate": values})
        return theta(pd.Series(values, names, copy=True), **extras)

    answers = Answers(answer(source.point))
    point, count = answers.values, len(answers.values)
    with np.errstate(divide="ignore", invalid="ignore"):
        values = np.array([answers.aligned(answer(row)) for row in replicates]).reshape(-1, count)
    uncertainty = Uncertainty.from_replicates(point, values, rule).without(np.isnan(point))

    def facts() -> Facts:
        # Which of the estimates theta uses is unknown, so the least certain of them decides.
        known, failed = source.facts(), np.isnan(values).any(axis=0) & ~np.isnan(point)
        exists = ~np.isnan(source.point) | np.isnan(source.point).all()
        notes = (
            Note(np.isnan(point), UNDEFINED),
            Note(failed, FAILED_REPLICATES),
        )
        n, df = known.n[exists].min(), known.df[exists].min()
        return Facts(np.full(count, n), np.full(count, df), notes)

    return Estimate(
        heading=(_title(theta), f"From: {source.heading[0]}", *source.heading[1:]),
        layout=Layout.of(answers.names),
        point=point,
        uncertainty=uncertainty,
        facts=Lazy(facts),
        returns_replicates=return_replicates,
    )


def _title(theta: Theta) -> str:
    name = theta if isinstance(theta, str) else getattr(theta, "__name__", "<lambda>")
    return f"Estimate of {'theta' if name == '<lambda>' else name}"
