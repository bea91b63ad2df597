"""`svyglm`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pysvydomain.arrays import Floats, divide
from pysvydomain.checks import check_flags
from pysvydomain.design.columns import Context, Spec
from pysvydomain.design.design import Design
from pysvydomain.survey.regression.data import read_model
from pysvydomain.survey.regression.fitting import fit_model
from pysvydomain.survey.regression.generalized import read_family, read_response
from pysvydomain.survey.regression.glm_model import GeneralizedModel


def svyglm(
    formula: str,
    design: Design,
    subset: Spec = None,
    family: str = "gaussian",
    start: Sequence[float] | None = None,
    rescale: bool = True,
    *,
    link: str | None = None,
    weights: Spec = None,
    deff: bool = False,
    df: float | None = None,
    return_replicates: bool = False,
    context: Context = None,
) -> GeneralizedModel:
    """Fit a generalized linear model with design-based standard errors, as R's `svyglm` does.

    Rows with a missing value are left out as a subset is, and the result says how many.

    Parameters
    ----------
    formula
        The model, which may hold `offset()`. A binomial response may also be a factor, whose
        first level is failure, or `cbind(successes, failures)`.
    design
        The survey design. With replicate weights the model is fitted again for each replicate.
    subset
        A condition, as in `subset`.
    family
        "gaussian", "binomial", "quasibinomial", "poisson", "quasipoisson", "Gamma" or
        "inverse.gaussian", or R's call in quotes, such as "quasi(link='log', variance='mu')".
    start
        Starting values for the coefficients.
    rescale
        Whether deviances use the weights scaled to mean one. Estimates and tests are the same.
    link
        Another link than the family's usual one, such as "probit" or "log".
    weights
        Precision weights or numbers of trials, which multiply the design's weights.
    deff
        Whether to compute design effects, against the variance that the model itself implies.
    df
        The degrees of freedom of tests and intervals. By default the design's, less one for each
        coefficient beyond the first. `inf` gives the normal distribution.
    return_replicates
        Whether the result gives the coefficients of each replicate, as `replicates`.
    context
        Constants and functions that the formula may use.

    Returns
    -------
    Estimate
        The coefficients. It also goes into `summary`, `predict`, `residuals`, `fitted`,
        `regTermTest`, `anova`, `svypredmeans`, `AIC`, `BIC` and `psrsq`.

    Examples
    --------
    >>> from pysvydomain import SE, coef, datasets, svydesign, svyglm
    >>> design = svydesign(ids="~dnum", weights="~pw", fpc="~fpc", data=datasets.load("apiclus1"))
    >>> model = svyglm("api00 ~ meals + ell", design)
    >>> coef(model).round(2).to_dict()
    {'(Intercept)': 817.18, 'meals': -3.15, 'ell': -0.51}
    >>> SE(model).round(2).to_dict()
    {'(Intercept)': 18.67, 'meals': 0.3, 'ell': 0.33}
    """
    check_flags(rescale=rescale, deff=deff)
    law = read_family(family, link)
    data, outcomes = read_model(formula, design, context, subset, weights, rescale)
    data, likelihood = read_response(data, outcomes, law)
    model = fit_model(
        GeneralizedModel, data, likelihood, start=start, df=df, return_replicates=return_replicates
    )
    return replace(model, srs_variances=_model_based_variances(model)) if deff else model


def _model_based_variances(model: GeneralizedModel) -> Floats:
    """The variances that R's `glm` would report for the same weights."""
    data = model.inputs
    weights = data.design.row_weights[data.used] * data.scale
    if model.likelihood.family.fixed_dispersion:
        dispersion = np.array(weights.mean())
    else:
        pearson = model.residuals("pearson").to_numpy()
        dispersion = divide(weights @ pearson**2, len(weights) - len(model))
    return np.diag(model.working_covariance()) * dispersion
