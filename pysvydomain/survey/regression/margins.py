"""`svypredmeans`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pysvydomain.arrays import Floats
from pysvydomain.design.columns import Context, Spec, read_variables
from pysvydomain.design.outcomes import Outcome
from pysvydomain.errors import SurveyError, listing
from pysvydomain.formula import Factor, Variable, as_factor, as_numbers, is_missing
from pysvydomain.formula.columns import as_variable
from pysvydomain.lazy import Lazy
from pysvydomain.models.rows import linear_predictor
from pysvydomain.results.estimate import Estimate
from pysvydomain.results.layout import Facts, Layout, Note
from pysvydomain.survey import direct
from pysvydomain.survey.regression.data import ModelData
from pysvydomain.survey.regression.delta import propagate
from pysvydomain.survey.regression.fitting import fit_model
from pysvydomain.survey.regression.glm_model import GeneralizedModel, check_glm
from pysvydomain.variance.uncertainty import CovarianceSource, Uncertainty


def svypredmeans(
    adjustmodel: GeneralizedModel,
    groupfactor: Spec,
    predictat: Sequence[Any] | None = None,
    *,
    context: Context = None,
) -> Estimate:
    """Predictive margins (Graubard and Korn 1999), as R's `svypredmeans` gives them.

    The group is added to the model. A group's margin is the mean prediction if everyone were in
    that group and kept their other covariates.

    Parameters
    ----------
    adjustmodel
        A result of `svyglm`, with the covariates to adjust for but without the group.
    groupfactor
        One variable, such as "~race" or "~interaction(race, sex)". Numbers enter as a slope.
    predictat
        The levels or values wanted. By default all, in R's order: that of their first rows.
    context
        Constants and functions that `groupfactor` may use.

    Returns
    -------
    Estimate

    Examples
    --------
    >>> from pysvydomain import coef, datasets, svydesign, svyglm, svypredmeans
    >>> design = svydesign(ids="~dnum + snum", fpc="~fpc1 + fpc2", data=datasets.load("apiclus2"))
    >>> model = svyglm("sch.wide ~ ell + meals", design, family="binomial")
    >>> coef(svypredmeans(model, "~stype")).round(3).to_dict()
    {'E': 0.934, 'M': 0.521, 'H': 0.139}
    """
    data = check_glm(adjustmodel, "svypredmeans").inputs
    found = read_variables(groupfactor, data.design.frame, context, "groupfactor")
    if len(found) != 1:
        raise SurveyError(
            f"groupfactor= must name one variable, but it has {len(found)}. To cross several, "
            'write "~interaction(a, b)".'
        )
    ((name, group),) = found.items()
    used = data.used & ~is_missing(group)
    data = replace(data, used=used, prior=data.prior * used, formula=f"{data.formula} + {name}")
    names, columns, labels, settings = _group_columns(name, group, data, predictat)
    data = replace(data, columns=np.column_stack([data.x, columns]))
    model = fit_model(
        GeneralizedModel,
        data,
        adjustmodel.likelihood,
        df=np.inf,  # The margins take the design's df, so the model's own don't matter.
        columns=data.encoding.names + names,
    )
    margins, gradients = _predict_at(model, name, labels, settings)
    design = data.design
    means = direct.ratios(margins, direct.ones(len(used)), design.row_weights, data.rows)
    uncertainty = _sum(propagate(gradients, model.uncertainty), design.uncertainty(means))
    notes = tuple(
        Note((gradients[:, note.rows] != 0).any(axis=1), note.text, note.interval)
        for note in model.facts().notes
    )
    df = np.repeat(design.clusters_and_df(data.rows)[1], len(labels))
    return Estimate(
        (f"Predictive margins by {name}", *model.heading),
        Layout.of(labels),
        means.values,
        uncertainty,
        Lazy.of(Facts(np.full(len(labels), used.sum()), df, notes)),
    )


def _group_columns(
    name: str, group: Variable, data: ModelData, predictat: Any
) -> tuple[list[str], Floats, list[str], Floats]:
    """The names and values of the group's columns, and each margin's label and row of them."""
    wanted = None if predictat is None else pd.Series(np.atleast_1d(predictat))
    if wanted is not None and (wanted.empty or wanted.isna().any() or wanted.duplicated().any()):
        raise SurveyError(f"predictat= must list distinct values of {name!r}, not {predictat!r}.")
    if not isinstance(group, Factor):
        values = np.where(data.used, as_numbers(group, name), 0.0)
        at = pd.unique(values[data.used]) if wanted is None else as_variable(wanted)
        if not isinstance(at, np.ndarray) or not np.isfinite(at).all():
            raise SurveyError(f"{name!r} is numeric, so it and predictat= must be finite numbers.")
        levels = as_factor(at)
        return [name], values, [levels.labels[code] for code in levels.codes], at[:, None]
    group = group.drop_unused(data.used)
    codes = pd.unique(group.codes[data.used])
    if wanted is not None:
        chosen = as_factor(wanted)
        codes = chosen.positions_in(group)[chosen.codes]
        if (codes < 0).any():
            raise SurveyError(
                f"predictat= has {listing(wanted[codes < 0].tolist())}, but the levels of "
                f"{name!r} in the model's rows are {listing(group.labels)}."
            )
    coded = np.arange(int(data.encoding.intercept), len(group.levels))
    columns = ((group.codes[:, None] == coded) & data.used[:, None]).astype(float)
    names, labels = [name + group.labels[j] for j in coded], [group.labels[j] for j in codes]
    return names, columns, labels, (codes[:, None] == coded).astype(float)


def _predict_at(
    model: GeneralizedModel, name: str, labels: list[str], settings: Floats
) -> tuple[list[Outcome], Floats]:
    """Everyone's prediction at each setting, and the derivatives of their means."""
    data, solution = model.inputs, model.solution
    shares = np.where(data.used, data.design.row_weights, 0.0)
    shares /= shares.sum()
    x, margins, gradients = data.x.copy(), [], []
    for label, setting in zip(labels, settings, strict=True):
        x[:, x.shape[1] - len(setting) :] = setting
        if not solution.basis.estimable(x[data.used]).all():
            raise SurveyError(
                f"{name!r} is collinear with the covariates of adjustmodel=, so its margins can't "
                "be estimated. Fit that model without the group and what determines it."
            )
        eta = linear_predictor(x, solution.coefficients, data.offset)
        mu, slope = (np.where(data.used, v, 0.0) for v in model.likelihood.means_and_slopes(eta))
        margins.append(Outcome(label, mu, ~data.used))
        gradients.append((shares * slope) @ x)
    return margins, np.array(gradients)[:, solution.kept]


def _sum(of_coefficients: Uncertainty, of_covariates: Uncertainty) -> Uncertainty:
    """Like R, treat the two sources of error as uncorrelated."""

    def by(method: str) -> tuple[Lazy[Floats], CovarianceSource]:
        parts = (of_coefficients, of_covariates)
        return (
            Lazy(lambda: np.add(*(part.variances[method]() for part in parts))),
            Lazy(lambda: np.add(*(part.covariance(method) for part in parts))),
        )

    methods = {method: by(method) for method in of_coefficients.with_covariance()}
    return Uncertainty.by_method(of_coefficients.method, methods)
