"""R's generics: `coef`, `SE`, `vcov`, `confint`, `cv` and `deff`, and those of models."""

from typing import Any

import pandas as pd

from pysvydomain.errors import SurveyError
from pysvydomain.results.estimate import Parm

_MODEL = "a model such as svyglm"


def coef(object: Any) -> pd.Series:
    """The estimates of a result, with R's names in R's order.

    Examples
    --------
    >>> from pysvydomain import coef, datasets, svydesign, svymean
    >>> design = svydesign(ids="~1", fpc="~fpc", data=datasets.load("apisrs"))
    >>> coef(svymean("~stype", design)).round(3).to_dict()
    {'stypeE': 0.71, 'stypeH': 0.125, 'stypeM': 0.165}
    """
    return method_of(object, "coef")()


def SE(object: Any) -> pd.Series:
    """The standard errors of a result, as R's `SE`: the replicate ones on a replicate design.

    Examples
    --------
    >>> from pysvydomain import SE, datasets, svydesign, svymean
    >>> design = svydesign(ids="~dnum", weights="~pw", data=datasets.load("apiclus1"))
    >>> SE(svymean("~api00", design)).round(2).to_dict()
    {'api00': 23.78}
    """
    return method_of(object, "SE")()


def vcov(object: Any) -> pd.DataFrame:
    """The covariance matrix of a result's estimates, as R's `vcov`. It spans the domains.

    Examples
    --------
    >>> from pysvydomain import datasets, svydesign, svymean, vcov
    >>> design = svydesign(ids="~dnum", weights="~pw", data=datasets.load("apiclus1"))
    >>> vcov(svymean("~api00 + api99", design)).round(1).to_numpy().tolist()
    [[565.4, 577.2], [577.2, 598.7]]
    """
    return method_of(object, "vcov")()


def confint(
    object: Any,
    parm: Parm = None,
    level: float | None = None,
    df: float | None = None,
    *,
    method: str | None = None,
    ddf: float | None = None,
) -> pd.DataFrame:
    """Confidence limits for a result's estimates, as R's `confint`.

    For R's verbs the default is R's. For the `svydomain_` functions it is the interval of
    `to_frame()`. An estimate that rests on a single cluster gets none.

    Parameters
    ----------
    object
        The result.
    parm
        The names of the estimates, or their positions from 0. By default all.
    level
        The coverage aimed at: 0.95, unless the estimator was given another.
    df
        Use the t distribution with these degrees of freedom, such as `degf(design)`.
    method
        `"normal"` for estimate ± z · SE, or `"t"` for t with each estimate's design df (its
        clusters minus its strata). For `svyglm` also `"Wald"`, its default, or `"likelihood"`
        to invert the Rao–Scott test.
    ddf
        For `svyglm`, R's name for `df`.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> from pysvydomain import confint, datasets, degf, svydesign, svymean
    >>> design = svydesign(ids="~dnum", weights="~pw", fpc="~fpc", data=datasets.load("apiclus1"))
    >>> confint(svymean("~api00", design), df=degf(design)).round(1)
           2.5 %  97.5 %
    api00  593.7   694.7
    """
    if level is None:
        level = getattr(object, "confidence_level", 0.95)
    if ddf is not None:
        if not hasattr(object, "null_deviance"):
            raise SurveyError("As in R, only svyglm's limits take ddf=. Write df= here.")
        return object.confint(parm, level, df, method=method, ddf=ddf)
    return method_of(object, "confint")(parm, level, df, method=method)


def cv(object: Any) -> pd.Series:
    """The coefficients of variation of a result, as R's `cv`: standard error over estimate.

    Examples
    --------
    >>> from pysvydomain import cv, datasets, svydesign, svymean
    >>> design = svydesign(ids="~dnum", weights="~pw", data=datasets.load("apiclus1"))
    >>> cv(svymean("~api00", design)).round(4).to_dict()
    {'api00': 0.0369}
    """
    return method_of(object, "cv")()


def deff(object: Any) -> pd.Series:
    """The design effects of a result that was computed with `deff=`, as R's `deff`.

    Examples
    --------
    >>> from pysvydomain import datasets, deff, svydesign, svymean
    >>> design = svydesign(ids="~dnum", weights="~pw", data=datasets.load("apiclus1"))
    >>> deff(svymean("~api00", design, deff=True)).round(2).to_dict()
    {'api00': 9.53}
    """
    return method_of(object, "deff")()


def summary(object: Any, *args: Any, **kwargs: Any) -> Any:
    """A model's coefficients with their t tests, or a design's description, as R's `summary`.

    Parameters
    ----------
    object
        A model or a design.
    correlation
        For a model, whether to add the correlations of the coefficients.
    df_resid
        For a model, other degrees of freedom for the tests. `inf` gives normal ones.

    Examples
    --------
    >>> from pysvydomain import datasets, summary, svydesign, svyglm
    >>> design = svydesign(ids="~dnum", weights="~pw", fpc="~fpc", data=datasets.load("apiclus1"))
    >>> summary(svyglm("api00 ~ meals + ell", design)).coefficients.loc["ell"].round(3).to_dict()
    {'Estimate': -0.509, 'Std. Error': 0.326, 't value': -1.561, 'Pr(>|t|)': 0.144}
    """
    return method_of(object, "summary", _MODEL)(*args, **kwargs)


def predict(object: Any, *args: Any, **kwargs: Any) -> Any:
    """A model's predictions with their standard errors, as R's `predict`.

    Parameters
    ----------
    object
        A model, or the result of `svyratio`, which takes only `total` and `se`.
    newdata
        The rows to predict, by default those of the fit. Offsets are read from it too.
    total
        For `svyglm`, the population's size, where `newdata` holds totals of the covariates.
        For `svyratio`, the denominator's known total. For separate ratios, one for each stratum.
    type
        For `svyglm`, "link" or "response". For `svyolr` and `svymultinom`, "probs" or "class".
    se_fit, se
        For `svyglm` and for `svyratio`, False gives a plain series.
    vcov
        For `svyglm`, whether to prepare the covariances now. `vcov` gives them either way.

    Returns
    -------
    Estimate
        The standard errors are those of the mean at those covariates, not of a new unit.

    Examples
    --------
    >>> import pandas as pd
    >>> from pysvydomain import coef, datasets, predict, svydesign, svyglm
    >>> design = svydesign(ids="~dnum", weights="~pw", fpc="~fpc", data=datasets.load("apiclus1"))
    >>> model = svyglm("api00 ~ meals + ell", design)
    >>> coef(predict(model, pd.DataFrame({"meals": [0, 50], "ell": 0}))).round(1).tolist()
    [817.2, 659.9]
    """
    return method_of(object, "predict", _MODEL)(*args, **kwargs)


def fitted(object: Any) -> pd.Series | pd.DataFrame:
    """A model's fitted means or class probabilities under the data's index, as R's `fitted`.

    Examples
    --------
    >>> from pysvydomain import datasets, fitted, svydesign, svyglm
    >>> design = svydesign(ids="~dnum", weights="~pw", data=datasets.load("apiclus1"))
    >>> fitted(svyglm("api00 ~ 1", design)).round(1).unique().tolist()
    [644.2]
    """
    return method_of(object, "fitted", _MODEL)()


def residuals(object: Any, type: str = "deviance") -> pd.Series:
    """The residuals of a `svyglm` under the data's index, as R's `residuals`.

    `type` is "deviance", "pearson", "working" or "response". As in R, only the first of these
    involves the design's weights.

    Examples
    --------
    >>> from pysvydomain import datasets, residuals, svydesign, svyglm
    >>> design = svydesign(ids="~dnum", weights="~pw", data=datasets.load("apiclus1"))
    >>> residuals(svyglm("api00 ~ 1", design), "response").round(1).tolist()[:2]
    [-36.2, 39.8]
    """
    return method_of(object, "residuals", _MODEL)(type)


def method_of(result: object, name: str, needed: str = "an estimator such as svymean") -> Any:
    """The method behind a generic, or an error if the object has none."""
    method = getattr(result, name, None)
    if not callable(method):
        hint = " Its fit is in result.model." * hasattr(type(result), "model")
        raise SurveyError(
            f"{name}() needs the result of {needed}. This {type(result).__name__} is not one.{hint}"
        )
    return method
