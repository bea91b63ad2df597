"""`svyratio`."""

from dataclasses import replace
from functools import partial

import numpy as np

from pysvydomain.arrays import divide
from pysvydomain.checks import check_flags
from pysvydomain.design.columns import Context, Spec
from pysvydomain.design.crossing import Crossing
from pysvydomain.design.design import Design, check_design
from pysvydomain.design.domains import whole
from pysvydomain.design.outcomes import read_outcomes
from pysvydomain.errors import SurveyError, listing
from pysvydomain.results.draft import Draft, publish
from pysvydomain.results.estimate import Estimate
from pysvydomain.results.layout import Note
from pysvydomain.survey import direct
from pysvydomain.survey.by_domain import by_domain
from pysvydomain.survey.design_effects import srs_variances
from pysvydomain.survey.missing import Gaps
from pysvydomain.survey.ratio_estimate import Ratios
from pysvydomain.variance.statistic import Statistic


def draft_ratios(
    numerator: Spec,
    design: Design,
    domains: Crossing,
    denominator: Spec,
    na_rm: bool = False,
    deff: bool | str = False,
    *,
    context: Context = None,
) -> Draft:
    """Each numerator over each denominator, in each domain."""
    above = read_outcomes(numerator, design, context, "numerator")
    below = read_outcomes(denominator, design, context, "denominator")
    pairs, weights = [(y, x) for x in below for y in above], design.row_weights
    gaps = Gaps.find([y.missing | x.missing for y, x in pairs], design, domains.rows, na_rm)
    statistic = Statistic.join([direct.ratios(above, x, weights, gaps.rows) for x in below])
    estimates = statistic.values.reshape(len(pairs), domains.count)
    residuals = (
        divide(
            y.values() - gaps.rows.expand(ratio) * x.values(),
            gaps.rows.expand(gaps.rows.sum(x.values(), weights)),
        )
        for (y, x), ratio in zip(pairs, estimates, strict=True)
    )
    undefined = np.isnan(estimates) & gaps.rows.any(design.active)
    names = [f"{y.name}/{x.name}" for y, x in pairs]
    return Draft(
        f"Ratio {listing(names, 4, quote=False)}",
        names,
        gaps.blank(statistic),
        gaps.used,
        gaps.details,
        (gaps.note, Note(undefined.ravel() & ~gaps.spoiled, "the denominator is zero")),
        srs_variances=srs_variances(residuals, design, gaps.rows, deff),
    )


@by_domain(draft_ratios)
def svyratio(
    numerator: Spec,
    denominator: Spec,
    design: Design,
    separate: bool = False,
    na_rm: bool = False,
    *,
    covmat: bool = False,
    return_replicates: bool = False,
    deff: bool | str = False,
    context: Context = None,
) -> Estimate:
    """Estimate ratios of population totals, as R's `svyratio` does.

    Parameters
    ----------
    numerator, denominator
        One-sided formulas. Each variable of the first is divided by each of the second.
    design
        The survey design.
    separate
        Whether to give a ratio for each stratum.
    na_rm, return_replicates, deff, context
        As for `svymean`.
    covmat
        Whether to compute the covariances now. `vcov` gives them either way.

    Returns
    -------
    Estimate
        `predict(result, total=...)` turns it into ratio estimates of totals.

    Examples
    --------
    >>> from pysvydomain import coef, datasets, svydesign, svyratio
    >>> design = svydesign(ids="~dnum", weights="~pw", fpc="~fpc", data=datasets.load("apiclus1"))
    >>> coef(svyratio("~api.stu", "~enroll", design)).round(4).to_dict()
    {'api.stu/enroll': 0.8497}
    """
    check_flags(separate=separate, covmat=covmat)
    domains = whole(check_design(design))
    if separate:
        if design.sampling is None or not design.sampling.first.identity:
            raise SurveyError(
                "separate=True needs a design with strata. For other groups, use svyby."
            )
        domains = Crossing.of(design.sampling.first.identity, design.in_subset)
    draft = draft_ratios(numerator, design, domains, denominator, na_rm, deff, context=context)
    above, below = (
        tuple(outcome.name for outcome in read_outcomes(side, design, context, "formula"))
        for side in (numerator, denominator)
    )
    strata = tuple(domains.labels) if separate else ()
    ratios = partial(Ratios, numerators=above, denominators=below, strata=strata)
    result = publish(replace(draft, result=ratios), design, domains, return_replicates)
    if covmat:
        result.uncertainty.covariance_source()
    return result
