"""`svyvar` and `svycor`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from pysvydomain.arrays import Floats, divide
from pysvydomain.checks import check_flags
from pysvydomain.design.columns import Context, Spec
from pysvydomain.design.crossing import Crossing
from pysvydomain.design.design import Design, check_design
from pysvydomain.design.domains import whole
from pysvydomain.design.outcomes import Outcome
from pysvydomain.errors import SurveyError
from pysvydomain.groups import Groups
from pysvydomain.results.draft import Draft, degrees_of_freedom, publish
from pysvydomain.results.estimate import Estimate
from pysvydomain.results.layout import Note
from pysvydomain.results.limits import OwnLimits
from pysvydomain.survey import moments
from pysvydomain.survey.arguments import read_measurements
from pysvydomain.survey.by_domain import by_domain
from pysvydomain.survey.means import names_of
from pysvydomain.survey.missing import Gaps
from pysvydomain.variance.intervals import symmetric_limits
from pysvydomain.variance.statistic import Statistic


def draft_variances(
    x: Spec,
    design: Design,
    domains: Crossing,
    na_rm: bool = False,
    *,
    estimate_only: bool = False,
    context: Context = None,
) -> Draft:
    """The covariance matrix of the variables in each domain, column by column."""
    check_flags(estimate_only=estimate_only)
    outcomes = read_measurements(x, design, context, "svyvar")
    pairs = [(y, other) for other in outcomes for y in outcomes]
    title = "Variance" if len(outcomes) == 1 else "Variances and covariances"
    draft = _draft_pairs(
        f"{title} of {names_of(outcomes)}", pairs, moments.covariances, design, domains, na_rm
    )
    return draft.without_variances() if estimate_only else draft


def draft_correlations(
    x: Spec, design: Design, domains: Crossing, na_rm: bool = False, *, context: Context = None
) -> Draft:
    """The correlation of each pair of variables in each domain."""
    outcomes = read_measurements(x, design, context, "svycor")
    if len(outcomes) < 2:
        raise SurveyError('svycor needs two variables or more, as in "~income + age".')
    title, pairs = f"Correlation of {names_of(outcomes)}", list(combinations(outcomes, 2))
    draft = _draft_pairs(title, pairs, moments.correlations, design, domains, na_rm)
    r, uncertainty = draft.statistic.values, design.uncertainty(draft.statistic)
    df = degrees_of_freedom(draft.used, design)
    perfect = Note(np.abs(r) >= 1, "the sampled points lie on a line, so no interval", False)
    return replace(
        draft,
        details=("Intervals on Fisher's z scale", *draft.details),
        notes=(*draft.notes, perfect),
        uncertainty=uncertainty,
        limits=OwnLimits(partial(_fisher_limits, r, uncertainty.variance(), df)),
    )


@by_domain(draft_variances)
def svyvar(
    x: Spec,
    design: Design,
    na_rm: bool = False,
    *,
    return_replicates: bool = False,
    estimate_only: bool = False,
    context: Context = None,
) -> Estimate:
    """Estimate population variances and covariances, as R's `svyvar` does.

    Parameters
    ----------
    x, design, na_rm, return_replicates, context
        As for `svymean`. The variables must be numeric.
    estimate_only
        Whether to skip the standard errors.

    Returns
    -------
    Estimate
        For k variables, the k × k entries of their covariance matrix.

    Examples
    --------
    >>> from pysvydomain import coef, datasets, svydesign, svyvar
    >>> design = svydesign(ids="~dnum", weights="~pw", fpc="~fpc", data=datasets.load("apiclus1"))
    >>> coef(svyvar("~api00 + ell", design)).round(1).to_dict()
    {'api00': 11182.8, 'ell:api00': -1060.6, 'api00:ell': -1060.6, 'ell': 285.0}
    """
    everyone = whole(check_design(design))
    draft = draft_variances(
        x, design, everyone, na_rm, estimate_only=estimate_only, context=context
    )
    return publish(draft, design, everyone, return_replicates)


@by_domain(draft_correlations)
def svycor(
    x: Spec,
    design: Design,
    na_rm: bool = False,
    *,
    return_replicates: bool = False,
    context: Context = None,
) -> Estimate:
    """Estimate Pearson correlations, with standard errors and intervals on Fisher's z scale.

    R survey has no such verb: there it takes `svycontrast` on the result of `svyvar`. The
    arguments are those of `svyvar`.

    Returns
    -------
    Estimate
        One estimate for each pair of variables.

    Examples
    --------
    >>> from pysvydomain import coef, datasets, svycor, svydesign
    >>> design = svydesign(ids="~dnum", weights="~pw", fpc="~fpc", data=datasets.load("apiclus1"))
    >>> coef(svycor("~api00 + ell", design)).round(3).to_dict()
    {'api00:ell': -0.594}
    """
    everyone = whole(check_design(design))
    draft = draft_correlations(x, design, everyone, na_rm, context=context)
    return publish(draft, design, everyone, return_replicates)


def _draft_pairs(
    title: str,
    pairs: Sequence[tuple[Outcome, Outcome]],
    estimator: Callable[[Outcome, Outcome, Floats, Groups], Statistic],
    design: Design,
    domains: Crossing,
    na_rm: bool,
) -> Draft:
    gaps = Gaps.find([y.missing | x.missing for y, x in pairs], design, domains.rows, na_rm)
    statistic = Statistic.join([estimator(y, x, design.row_weights, gaps.rows) for y, x in pairs])
    n = np.tile(gaps.rows.where(design.active).sizes, len(pairs))
    undefined = np.isnan(statistic.values) & ~gaps.spoiled
    notes = (
        gaps.note,
        Note(undefined & (n == 1), "it takes two rows"),
        Note(undefined & (n > 1), "a variable does not vary in the sample"),
    )
    names = [y.name if y is x else f"{y.name}:{x.name}" for y, x in pairs]
    return Draft(title, names, gaps.blank(statistic), gaps.used, gaps.details, notes)


def _fisher_limits(r: Floats, variances: Floats, df: Floats, level: float) -> Floats:
    r = np.where(np.abs(r) < 1, r, np.nan)
    se = np.sqrt(np.where(variances >= 0, variances, np.nan))
    return np.tanh(symmetric_limits(np.arctanh(r), divide(se, 1 - r**2), df, level))
