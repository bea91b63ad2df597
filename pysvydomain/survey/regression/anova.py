"""`anova`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pysvydomain.arrays import Floats
from pysvydomain.errors import SurveyError, match_choice
from pysvydomain.results.tests import HypothesisTest
from pysvydomain.survey.regression.fitting import fit_model
from pysvydomain.survey.regression.glm_model import GeneralizedModel, check_comparable, check_glm
from pysvydomain.survey.regression.term_tests import coefficient_test


def anova(
    object: GeneralizedModel,
    object2: GeneralizedModel | None = None,
    test: str = "F",
    method: str = "LRT",
    tolerance: float = 1e-5,
) -> HypothesisTest | pd.DataFrame:
    """Compare two nested models, or test one model's terms in turn, as R's `anova` of a `svyglm`.

    Parameters
    ----------
    object, object2
        Results of `svyglm` for the same rows, in either order. The columns of one must span those
        of the other, as a spline spans a straight line.
    test
        "F", or "Chisq" for infinite denominator degrees of freedom.
    method
        "LRT" for the Rao–Scott likelihood ratio test, or "Wald".
    tolerance
        The largest part of a column's length that may lie outside the larger model.

    Returns
    -------
    HypothesisTest or DataFrame
        For one model, a row for each term, tested after those before it and without later ones.

    Examples
    --------
    >>> from pysvydomain import anova, datasets, svydesign, svyglm
    >>> design = svydesign(ids="~dnum + snum", weights="~pw", data=datasets.load("apiclus2"))
    >>> model = svyglm("sch.wide ~ ell + meals", design, family="quasibinomial")
    >>> anova(model).round(3)
           statistic   df   ddf  p_value
    ell        1.465  1.0  38.0    0.236
    meals      3.881  1.0  37.0    0.058
    """
    models = [check_glm(object, "anova")]
    test = match_choice("test", test, ("F", "Chisq"))
    method = match_choice("method", method, ("LRT", "Wald"))
    if not isinstance(tolerance, float) or not 0 < tolerance < 1:
        raise SurveyError(f"tolerance= must be a number between 0 and 1, not {tolerance!r}.")
    df = np.inf if test == "Chisq" else None
    if object2 is None:
        return _in_turn(object, df, method)
    models.append(check_glm(object2, "anova"))
    check_comparable(models, "anova", nested=True)
    small, large = sorted(models, key=len)
    _check_spans(large, small, tolerance)
    # The larger model again, with the smaller one's columns first, so that the rest are the test.
    shared = large.inputs.x[:, large.solution.kept] @ _regress(small, large)
    x = np.column_stack([shared, large.inputs.x[:, large.solution.kept]])
    model = _refit(large, x, [*small.layout.names(), *large.layout.names()], df)
    model = replace(model, heading=large.heading)
    tested = np.arange(len(model)) >= len(small)
    return coefficient_test(model, tested, f"against {small.inputs.formula}", method=method)


def _in_turn(model: GeneralizedModel, df: float | None, method: str) -> pd.DataFrame:
    data, rows = model.inputs, {}
    for label, columns in data.encoding.terms.items():
        if label == "(Intercept)" or not (count := int(model.solution.kept[columns].sum())):
            continue
        end = columns.stop
        so_far = _refit(model, data.x[:, :end], data.encoding.names[:end], df)
        tested = np.arange(len(so_far)) >= len(so_far) - count
        found = coefficient_test(so_far, tested, f"for {label}", method=method)
        rows[label] = [found.statistic, float(count), so_far.df_residual, found.p_value]
    if not rows:
        raise SurveyError("The model has no term to test. Add one, or read summary(model).")
    return pd.DataFrame.from_dict(rows, "index", columns=["statistic", "df", "ddf", "p_value"])


def _refit(
    model: GeneralizedModel, x: Floats, names: list[str], df: float | None
) -> GeneralizedModel:
    data = replace(model.inputs, columns=x)
    df = model.given_df if df is None else df
    return fit_model(GeneralizedModel, data, model.likelihood, df=df, columns=names)


def _columns(model: GeneralizedModel) -> Floats:
    return model.inputs.x[model.inputs.used][:, model.solution.kept]


def _regress(small: GeneralizedModel, large: GeneralizedModel) -> Floats:
    """The smaller model's columns as combinations of the larger one's."""
    x = _columns(large)
    lengths = np.linalg.norm(x, axis=0)
    return np.linalg.lstsq(x / lengths, _columns(small), rcond=None)[0] / lengths[:, None]


def _check_spans(large: GeneralizedModel, small: GeneralizedModel, tolerance: float) -> None:
    x = _columns(small)
    outside = np.linalg.norm(x - _columns(large) @ _regress(small, large), axis=0)
    if (outside > tolerance * np.linalg.norm(x, axis=0)).any():
        raise SurveyError(
            "The models are not nested: each has a column that the other can't express. "
            "Compare them with AIC, or each with a model that holds both."
        )
    if len(small) == len(large):
        raise SurveyError("The two models give the same fit, so there is nothing to test.")
