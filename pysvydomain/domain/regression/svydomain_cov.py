"""`svydomain_cov`."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pysvydomain.arrays import Floats, divide
from pysvydomain.design.columns import Context, Spec
from pysvydomain.design.design import Design, check_design
from pysvydomain.design.outcomes import Outcome, complete_rows
from pysvydomain.domain.intervals.publishing import Kind, publish_pooled
from pysvydomain.domain.known.population import read_population
from pysvydomain.domain.problem import Problem
from pysvydomain.domain.regression.auxiliary import (
    METHODS,
    Auxiliary,
    check_method,
    known_precisions,
)
from pysvydomain.domain.regression.products import Products, method_line
from pysvydomain.domain.regression.selection import (
    before_adjustment,
    by_entry,
    central_moments,
    selection_corrected,
)
from pysvydomain.domain.regression.sums import indefinite
from pysvydomain.errors import SurveyError
from pysvydomain.results.domain_estimate import DomainEstimate
from pysvydomain.results.draft import Draft
from pysvydomain.results.estimate import Estimate
from pysvydomain.results.layout import Note
from pysvydomain.survey.arguments import read_measurements
from pysvydomain.survey.means import names_of
from pysvydomain.survey.missing import Gaps
from pysvydomain.variance.influence import Influence
from pysvydomain.variance.replicates import ReplicateWeights
from pysvydomain.variance.statistic import Statistic

_TOO_FEW = "fewer than three rows, so no standard error"


def svydomain_cov(
    formula: Spec,
    design: Design,
    domain: Spec,
    *,
    population: Any = None,
    totals: Any = None,
    means: Any = None,
    counts: Spec = None,
    method: str = "C",
    auxiliary: Spec = None,
    auxiliary_heteroscedasticity: Spec = None,
    na_rm: bool = False,
    drop_na_domain: bool = True,
    context: Context = None,
) -> Estimate:
    """Estimate each domain's covariance matrix, whose divisor is the domain's size.

    See Elvers, Särndal, Wretman and Örnberg (1983), section 9. Method C is R's
    `svyby(formula, domain, design, svyvar)` times (n − 1) / n. R has none of the others.

    Parameters
    ----------
    formula
        The numeric variables, such as `"~x + y"`.
    design, domain, population, totals, means, counts, drop_na_domain, context
        As in `svydomain_greg`.
    method
        `"C"`, `"F"` or `"P"`, as in `svydomain_lm`. Or `"selection"`, which corrects the unweighted
        covariances for selection on `auxiliary`. That one is model-based and ignores the weights.
    auxiliary, auxiliary_heteroscedasticity, na_rm
        As in `svydomain_lm`.

    Returns
    -------
    Estimate
        For k variables, the k × k entries in each domain, named as by `svyvar`.

    Examples
    --------
    >>> from pysvydomain import datasets, svydesign, svydomain_cov
    >>> design = svydesign(ids="~dnum", weights="~pw", fpc="~fpc", data=datasets.load("apiclus1"))
    >>> svydomain_cov("~api00 + ell", design, "~stype").coef()[["E:api00", "E:ell:api00"]].round()
    E:api00        11193.0
    E:ell:api00    -1130.0
    Name: estimate, dtype: float64
    """
    check_method(method, auxiliary, auxiliary_heteroscedasticity, (*METHODS, "selection"))
    if method == "selection":
        design = before_adjustment(check_design(design))
    known = read_population(population, totals, means, counts, context)
    problem = Problem.read(design, domain, known, drop_na_domain=drop_na_domain, context=context)
    outcomes = read_measurements(formula, design, context, "svydomain_cov")
    complete = complete_rows(outcomes) & design.active
    if not complete.any():
        raise SurveyError(
            f"No row has all of {names_of(outcomes)}. Check those columns and the design's subset."
        )
    entries, rows = len(outcomes) ** 2, problem.domains.rows.where(complete)
    gaps = Gaps.find([~complete] * entries, design, problem.domains.rows, na_rm)
    z = None if method == "C" else Auxiliary.read(auxiliary, problem, method)
    columns, n = [y.values() for y in outcomes], np.tile(rows.sizes, entries)
    if z is not None and method == "selection":
        x = np.column_stack(columns)
        statistic = gaps.blank(selection_corrected(x, z, design.row_weights, rows))
        line = f"Model-based: unweighted, and corrected for selection on {z.text}"
        undefined = np.isnan(statistic.values) & ~gaps.spoiled & (n > 0)
        notes = [Note(undefined, "the domain's sample can't determine the regression on auxiliary")]
    else:
        a = known_precisions(auxiliary_heteroscedasticity, problem, "auxiliary_heteroscedasticity")
        products = Products.of(columns, complete, problem, method, z, a)
        statistic, line = gaps.blank(_covariances(products)), method_line(method, z)
        if z is None:
            statistic = statistic.times(np.where(n > 1, 1.0, np.nan))
        else:
            problem.check_weights()
        exists = np.isfinite(statistic.values)
        notes = products.notes(exists.reshape(entries, -1))
        notes.append(Note((n == 1) & ~exists & ~gaps.spoiled, "it takes two rows"))
    matrices = statistic.values.reshape(len(outcomes), len(outcomes), -1).T
    impossible = np.tile(indefinite(np.nan_to_num(matrices)), entries)
    text = "out of range: a variance is negative, or the correlations are impossible"
    # Two rows lie equally far from their midpoint, which would give a standard error of zero.
    too_few = Note((n > 0) & (n < 3) & np.isfinite(statistic.values), _TOO_FEW)
    title = "Variance" if len(outcomes) == 1 else "Variances and covariances"
    draft = Draft(
        f"{title} of {names_of(outcomes)}",
        _names(outcomes),
        statistic,
        gaps.used,
        (line, *gaps.details, *problem.details),
        (gaps.note, *notes, Note(impossible, text), too_few),
        problem.sizes,
        without_se=n < 3,
        result=DomainEstimate,
    )
    return publish_pooled(draft, design, problem.domains, Kind())


def _covariances(products: Products) -> Statistic:
    """Λ̂ / N − x* x*′ (eq. 9.2), where N and x* come from the first row of Λ̂."""
    means, values = central_moments(products.estimate)
    count, width = means.shape

    def influences() -> Iterator[Influence]:
        unit = np.tile(np.eye(1 + width)[:, None], (1, count, 1))
        deviations = unit[1:] - means.T[:, :, None] * unit[0]
        shares = divide(1, products.estimate[:, :1, 0], 0.0)
        on_size = products.influence(unit[0] * shares, unit[0])
        for i, j in np.ndindex(width, width):
            on_product = products.influence(deviations[i] * shares, deviations[j])
            entry = products.domains.expand(np.nan_to_num(values[:, i, j]))
            yield Influence.within(products.domains, on_product - entry * on_size)

    def block(weights: ReplicateWeights) -> Floats:
        return by_entry(central_moments(products.replicate(weights))[1])

    return Statistic(
        by_entry(values[None])[0], influences, lambda sets: sets.in_blocks(block, products.entries)
    )


def _names(outcomes: Sequence[Outcome]) -> list[str]:
    return [y.name if y is x else f"{y.name}:{x.name}" for x in outcomes for y in outcomes]
