"""`svyolr` and `svymultinom`."""

from collections.abc import Sequence

from pysvydomain.design.columns import Context, Spec
from pysvydomain.design.design import Design
from pysvydomain.errors import FormulaError, match_choice
from pysvydomain.models.latent import LATENT
from pysvydomain.survey.regression.categorical import Multinomial, Ordinal, read_classes
from pysvydomain.survey.regression.data import read_model
from pysvydomain.survey.regression.fitting import fit_model
from pysvydomain.survey.regression.model import Model


def svyolr(
    formula: str,
    design: Design,
    start: Sequence[float] | None = None,
    subset: Spec = None,
    *,
    method: str = "logistic",
    df: float | None = None,
    return_replicates: bool = False,
    context: Context = None,
) -> Model:
    """Fit a proportional odds model or a relative, as R's `svyolr` does.

    The model is P(Y ≤ k) = F(ζ_k − x′β), so a positive slope means higher levels.

    Parameters
    ----------
    formula
        The model. The response is a factor with three or more levels, taken in their order.
    design, start, subset, df, return_replicates, context
        As in `svyglm`.
    method
        The link: "logistic", "probit", "cloglog", "loglog" or "cauchit".

    Returns
    -------
    Estimate
        The slopes and then the cut points. It also goes into `summary`, `predict`, `fitted` and
        `regTermTest`.

    Examples
    --------
    >>> from pysvydomain import coef, datasets, svydesign, svyolr
    >>> design = svydesign(ids="~dnum + snum", fpc="~fpc1 + fpc2", data=datasets.load("apiclus2"))
    >>> coef(svyolr("cut(meals, c(-1, 25, 50, 100)) ~ ell", design)).round(2).to_dict()
    {'ell': 0.14, '(-1,25]|(25,50]': 1.37, '(25,50]|(50,100]': 2.77}
    """
    method = match_choice("method", method, LATENT)
    data, outcomes = read_model(formula, design, context, subset)
    if not data.encoding.intercept:
        raise FormulaError(
            "The cut points of an ordinal model are its intercepts, so they can't be left out. "
            "Remove the 0 or -1 from the formula."
        )
    likelihood = Ordinal(read_classes(data, outcomes, 3), method)
    return fit_model(
        Model, data, likelihood, start=start, df=df, return_replicates=return_replicates
    )


def svymultinom(
    formula: str,
    design: Design,
    subset: Spec = None,
    *,
    df: float | None = None,
    return_replicates: bool = False,
    context: Context = None,
) -> Model:
    """Fit a multinomial logit model, like `nnet::multinom` with design-based standard errors.

    Parameters
    ----------
    formula
        The model. The response is a factor, whose first level is the reference. Choose another
        with `relevel()`.
    design, subset, df, return_replicates, context
        As in `svyglm`.

    Returns
    -------
    Estimate
        The coefficients of each other level in turn, named "level:column". It also goes into
        `summary`, `predict`, `fitted` and `regTermTest`.

    Examples
    --------
    >>> from pysvydomain import coef, datasets, svydesign, svymultinom
    >>> design = svydesign(ids="~dnum", weights="~pw", fpc="~fpc", data=datasets.load("apiclus1"))
    >>> list(coef(svymultinom("stype ~ meals", design)).index)
    ['H:(Intercept)', 'H:meals', 'M:(Intercept)', 'M:meals']
    """
    data, outcomes = read_model(formula, design, context, subset)
    return fit_model(
        Model,
        data,
        Multinomial(read_classes(data, outcomes, 2)),
        df=df,
        return_replicates=return_replicates,
    )
