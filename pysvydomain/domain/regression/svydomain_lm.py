"""`svydomain_lm`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pysvydomain.arrays import Bools, Floats
from pysvydomain.design.columns import Context, Spec
from pysvydomain.design.crossing import Crossing
from pysvydomain.design.design import Design
from pysvydomain.domain.arguments import shown
from pysvydomain.domain.greg.model_frame import ModelFrame
from pysvydomain.domain.intervals.publishing import Kind, publish_pooled
from pysvydomain.domain.known.population import read_population
from pysvydomain.domain.problem import Problem
from pysvydomain.domain.regression.auxiliary import Auxiliary, check_method, known_precisions
from pysvydomain.domain.regression.coefficients import Coefficients
from pysvydomain.domain.regression.leverage import Leverage
from pysvydomain.domain.regression.products import Products, method_line
from pysvydomain.errors import SurveyError
from pysvydomain.formula import parse_formula
from pysvydomain.groups import Groups
from pysvydomain.lazy import Lazy
from pysvydomain.results.domain_estimate import DomainEstimate
from pysvydomain.results.draft import Draft
from pysvydomain.results.estimate import Estimate
from pysvydomain.results.layout import Note
from pysvydomain.survey.means import names_of


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DomainRegression(DomainEstimate):
    """Regression coefficients by domain, with what `svydomain_wald` needs to compare them."""

    domains: Crossing
    coefficient_names: tuple[str, ...]
    terms: Mapping[str, slice]
    leverage: Lazy[Leverage]


def svydomain_lm(
    formula: str,
    design: Design,
    domain: Spec,
    *,
    population: Any = None,
    totals: Any = None,
    means: Any = None,
    counts: Spec = None,
    method: str = "C",
    auxiliary: Spec = None,
    heteroscedasticity: Spec = None,
    auxiliary_heteroscedasticity: Spec = None,
    na_rm: bool = False,
    drop_na_domain: bool = True,
    context: Context = None,
) -> Estimate:
    """Estimate the least-squares coefficients that a census of each domain would give.

    See Elvers, Särndal, Wretman and Örnberg (1983), section 3. Method C is R's
    `svyglm(formula, subset(design, ...))` in each domain. R has no methods F and P.

    Parameters
    ----------
    formula
        The regression, such as `"y ~ x"`. Its variables are needed in the sample only.
    design, domain, population, totals, means, counts, drop_na_domain, context
        As in `svydomain_greg`. Methods F and P need the population's `auxiliary` variables.
    method
        `"C"` uses the domain's sample alone. `"F"` predicts each variable from `auxiliary`, and
        `"P"` each product of two variables.
    auxiliary
        A one-sided formula of variables that are known for the whole population. If they are
        categorical, their counts in each domain suffice.
    heteroscedasticity
        A formula to which the error variance is proportional, for a weighted census regression.
        Methods F and P need it in the population too.
    auxiliary_heteroscedasticity
        The same for the regressions on `auxiliary`.
    na_rm
        Whether to estimate the regression among the units that have no missing value.

    Returns
    -------
    Estimate
        Each coefficient in each domain. `svydomain_wald` tests whether they are equal.

    Examples
    --------
    >>> from pysvydomain import datasets, svydesign, svydomain_lm
    >>> design = svydesign(ids="~dnum", weights="~pw", fpc="~fpc", data=datasets.load("apiclus1"))
    >>> svydomain_lm("api00 ~ meals", design, "~sch.wide").coef().round(2).to_dict()
    {'No:(Intercept)': 772.28, 'Yes:(Intercept)': 818.8, 'No:meals': -3.13, 'Yes:meals': -3.37}
    """
    check_method(method, auxiliary, auxiliary_heteroscedasticity)
    known = read_population(population, totals, means, counts, context)
    problem = Problem.read(design, domain, known, drop_na_domain=drop_na_domain, context=context)
    frame = _read_model(formula, problem, heteroscedasticity, na_rm)
    z, scale = None, frame.precisions
    if method != "C":
        scale = known_precisions(heteroscedasticity, problem, "heteroscedasticity")
        z = Auxiliary.read(auxiliary, problem, method, heteroscedasticity)
        problem.check_weights()
    a = known_precisions(auxiliary_heteroscedasticity, problem, "auxiliary_heteroscedasticity")
    ((_, complete),) = frame.runs()
    intercept = frame.matrix.encoding.intercept
    products = Products.of(
        _columns(frame), complete, problem, method, z, a, scale=scale, centre=intercept
    )
    lines = [method_line(method, z)]
    if heteroscedasticity is not None:
        lines.append(f"Error variance proportional to {shown(heteroscedasticity)}")
    draft = _draft(Coefficients(products, intercept), frame, lines)
    return publish_pooled(draft, design, problem.domains, Kind(fitted=len(draft.variables)))


def _read_model(text: str, problem: Problem, heteroscedasticity: Spec, na_rm: bool) -> ModelFrame:
    formula = parse_formula(text)
    if formula.terms(problem.design.frame.columns).bars:
        raise SurveyError(
            "svydomain_lm fits each domain's own coefficients, so its formula can't hold a random "
            "term. Leave that term out."
        )
    frame = ModelFrame.read(formula, problem, "common", heteroscedasticity, na_rm, absorb=False)
    if len(frame.outcomes) > 1:
        raise SurveyError(
            f"svydomain_lm takes one numeric or logical outcome, not {names_of(frame.outcomes)}. "
            "Fit one at a time, and write a class of a factor as I(f == 'a')."
        )
    if not frame.matrix.encoding.names:
        raise SurveyError('The formula has no coefficient. Write one such as "y ~ x".')
    return frame


def _columns(frame: ModelFrame) -> list[Floats]:
    matrix, y = frame.matrix, frame.outcomes[0].values()
    x = matrix.values[:, int(matrix.encoding.intercept) :]
    return [*x.T, y if matrix.offset is None else y - matrix.offset]


def _draft(fit: Coefficients, frame: ModelFrame, lines: list[str]) -> Draft:
    problem, encoding = frame.problem, frame.matrix.encoding
    count = len(encoding.names)

    def each(by_domain: Bools) -> Bools:
        return np.tile(by_domain, count)

    gaps = replace(frame.gaps, spoiled=each(frame.gaps.spoiled))
    statistic = gaps.blank(fit.statistic())
    exists, sampled = np.isfinite(statistic.values), each(fit.products.observed.sizes > 0)
    solvable = each(np.isfinite(fit.products.estimate[:, 0, 0])) & ~gaps.spoiled
    unseen, saturated = ~fit.observable.ravel(), each(fit.saturated)
    unstable = exists & each(fit.indefinite)
    notes = (
        gaps.note,
        *fit.products.notes(exists.reshape(count, -1)),
        Note(
            ~exists & solvable & (sampled | (fit.products.predictions is not None)),
            "not estimable: too few rows, or a column that is constant or collinear in this domain",
        ),
        Note(
            exists & sampled & unseen,
            "rests on the auxiliary model, as the domain's sample alone can't determine it",
        ),
        Note(
            exists & sampled & ~unseen & saturated,
            "no more rows than coefficients, so no standard error",
        ),
        Note(unstable, "unreliable: a regressor's estimated variance is negative", interval=False),
    )
    result = partial(
        DomainRegression,
        domains=Crossing(problem.domains.keys, Groups(np.zeros(0, int), problem.domains.count)),
        coefficient_names=tuple(encoding.names),
        terms=encoding.terms,
        leverage=Lazy(lambda: Leverage.of(fit, problem.design)),
    )
    return Draft(
        f"Regression {frame.formula.text}",
        encoding.names,
        statistic,
        gaps.used * count,
        (*lines, *gaps.details, *problem.details),
        notes,
        problem.sizes,
        without_se=unseen | saturated,
        result=result,
    )
