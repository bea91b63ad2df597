"""`AIC`, `BIC` and `psrsq`."""

from numbers import Real

import numpy as np
import pandas as pd

from pysvydomain.arrays import divide
from pysvydomain.checks import check_flags
from pysvydomain.design.outcomes import Outcome
from pysvydomain.errors import SurveyError, listing, match_choice
from pysvydomain.survey import direct
from pysvydomain.survey.regression.glm_model import GeneralizedModel, check_comparable, check_glm
from pysvydomain.survey.regression.model import check_model
from pysvydomain.variance.wald import wald_chisq


def AIC(
    object: GeneralizedModel,
    *others: GeneralizedModel,
    k: float = 2,
    null_has_intercept: bool = True,
) -> pd.Series | pd.DataFrame:
    """The design-based AIC of Lumley and Scott (2015), as R's `AIC` of a `svyglm`.

    The penalty counts each coefficient by its design effect. A Gaussian model's variance counts
    as one more parameter.

    Parameters
    ----------
    object, *others
        Results of `svyglm`, fitted to the same rows.
    k
        The penalty for each effective parameter.
    null_has_intercept
        Whether to leave the intercept out of the penalty.

    Returns
    -------
    Series or DataFrame
        "eff.p", "AIC" and the mean design effect "deltabar". For several models, a row each.

    Examples
    --------
    >>> from pysvydomain import AIC, datasets, svydesign, svyglm
    >>> design = svydesign(ids="~dnum + snum", fpc="~fpc1 + fpc2", data=datasets.load("apiclus2"))
    >>> AIC(svyglm("sch.wide ~ ell + meals", design, family="binomial")).round(2).to_dict()
    {'eff.p': 2.25, 'AIC': 139.91, 'deltabar': 1.13}
    """
    models = [check_glm(model, "AIC") for model in (object, *others)]
    check_flags(null_has_intercept=null_has_intercept)
    if not isinstance(k, Real) or not 0 <= k < np.inf:
        raise SurveyError(f"k= must be a number from zero up, such as 2, not {k!r}.")
    check_comparable(models, "AIC")
    rows = [_aic(model, k, null_has_intercept) for model in models]
    formulas = [model.inputs.formula for model in models]
    table = pd.DataFrame(rows, index=formulas, columns=["eff.p", "AIC", "deltabar"])
    return table if others else table.iloc[0]


def _aic(model: GeneralizedModel, k: float, null_has_intercept: bool) -> list[float]:
    check_model(model, "AIC", settled=True)
    first = int(null_has_intercept and model.inputs.encoding.intercept)
    working, actual = model.working_covariance(), model.uncertainty.covariance()
    effects = np.diag(np.linalg.solve(working[first:, first:], actual[first:, first:]))
    misfit = model.deviance()
    if model.likelihood.family.name == "gaussian":
        data = model.inputs
        size = data.scale * data.design.row_weights[data.used].sum()
        variance = misfit / size
        # The information on σ² is n / 2σ⁴.
        of_variance = _variance_of_mean_square(model) * divide(size, 2 * variance**2)
        effects = np.append(divide(effects, variance), of_variance)
        precision = data.design.row_weights[data.used] @ np.log(data.prior[data.used]) * data.scale
        with np.errstate(divide="ignore"):
            misfit = size * (np.log(2 * np.pi * variance) + 1) - precision
    return [effects.sum(), misfit + k * effects.sum(), float(divide(effects.sum(), len(effects)))]


def _variance_of_mean_square(model: GeneralizedModel) -> float:
    data = model.inputs
    squares = np.zeros(len(data.used))
    squares[data.used] = model.residuals("pearson").to_numpy() ** 2
    outcome, ones = Outcome("square", squares, ~data.used), direct.ones(len(squares))
    mean = direct.ratios([outcome], ones, data.design.row_weights, data.rows)
    return float(data.design.uncertainty(mean).variance()[0])


def BIC(
    object: GeneralizedModel, *others: GeneralizedModel, maximal: GeneralizedModel
) -> pd.Series | pd.DataFrame:
    """The design-based BIC of Lumley and Scott (2015), as R's `BIC` of a `svyglm`.

    A model's BIC exceeds the maximal model's by the Wald statistic of the coefficients that it
    lacks, less their number times the log of their effective sample size.

    Parameters
    ----------
    object, *others
        Results of `svyglm`, fitted to the same rows.
    maximal
        A model that has all their coefficients, under the same names.

    Returns
    -------
    Series or DataFrame
        The number of coefficients "p", "BIC" and the effective sample size "neff". For several
        models, a row each.

    Examples
    --------
    >>> from pysvydomain import BIC, datasets, svydesign, svyglm
    >>> design = svydesign(ids="~dnum + snum", weights="~pw", data=datasets.load("apiclus2"))
    >>> small = svyglm("sch.wide ~ ell + meals + mobility", design, family="binomial")
    >>> large = svyglm("sch.wide ~ ell + meals + mobility + stype", design, family="binomial")
    >>> BIC(small, maximal=large).round(1).to_dict()
    {'p': 4.0, 'BIC': 120.8, 'neff': 72.4}
    """
    models = [check_glm(model, "BIC") for model in (object, *others)]
    check_model(check_glm(maximal, "BIC"), "BIC", settled=True)
    check_comparable([*models, maximal], "BIC", nested=True)
    rows, formulas = [_bic(m, maximal) for m in models], [m.inputs.formula for m in models]
    table = pd.DataFrame(rows, index=formulas, columns=["p", "BIC", "neff"])
    return table if others else table.iloc[0]


def _bic(model: GeneralizedModel, maximal: GeneralizedModel) -> list[float]:
    names = maximal.coef().index
    if foreign := [name for name in model.layout.names() if name not in names]:
        raise SurveyError(f"maximal= lacks {listing(foreign)}. Give it every term of every model.")
    n, lacked = int(maximal.inputs.used.sum()), ~names.isin(model.layout.names())
    largest, count = maximal.deviance() + len(maximal) * np.log(n), int(lacked.sum())
    if not count:
        return [len(model), largest, np.nan]
    block = np.ix_(lacked, lacked)
    actual, working = maximal.uncertainty.covariance()[block], maximal.working_covariance()[block]
    if (chisq := wald_chisq(maximal.point[lacked], actual)) is None:
        raise SurveyError(
            f"The design has too few clusters for the covariance of {listing(names[lacked])}. "
            "Choose a smaller maximal= model, or use AIC."
        )
    # The geometric mean of the design effects, on a scale free of the weights' and the response's.
    data = maximal.inputs
    weights = data.design.row_weights * data.scale
    unit = np.abs(weights[data.design.active]).mean()
    if not maximal.likelihood.family.distribution.discrete:
        unit = weights[data.used] @ maximal.residuals("pearson").to_numpy() ** 2 / n
    if not unit > 0:
        raise SurveyError("maximal= fits the response exactly, so there is no BIC. Use another.")
    log_effect = np.linalg.slogdet(np.linalg.solve(working * unit, actual))[1] / count
    size = n / np.exp(log_effect)
    return [len(model), largest + chisq - count * np.log(size), size]


def psrsq(object: GeneralizedModel, method: str = "Cox-Snell") -> float:
    """A design-based pseudo-R² of a binomial or Poisson model (Lumley 2017), as R's `psrsq`.

    Parameters
    ----------
    object
        A result of `svyglm`.
    method
        "Cox-Snell", or "Nagelkerke" for the same over its largest possible value.

    Examples
    --------
    >>> from pysvydomain import datasets, psrsq, svydesign, svyglm
    >>> design = svydesign(ids="~dnum + snum", fpc="~fpc1 + fpc2", data=datasets.load("apiclus2"))
    >>> model = svyglm("sch.wide ~ ell + meals + stype", design, family="binomial")
    >>> round(psrsq(model, "Nagelkerke"), 3)
    0.548
    """
    model = check_glm(object, "psrsq")
    method = match_choice("method", method, ("Cox-Snell", "Nagelkerke"))
    if not model.likelihood.family.distribution.discrete:
        raise SurveyError(
            "psrsq is for the binomial and Poisson families. For others, "
            "1 - model.deviance() / model.null_deviance() is the share explained."
        )
    size, null = model.inputs.weights.sum(), model.null_deviance()
    explained = -np.expm1((model.deviance() - null) / size)
    return float(explained if method == "Cox-Snell" else divide(explained, -np.expm1(-null / size)))
