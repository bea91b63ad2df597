"""`svydomain_split`."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pysvydomain.arrays import Floats
from pysvydomain.design.columns import Context, Spec
from pysvydomain.design.design import Design
from pysvydomain.domain.calibration.benchmarks import Benchmarks
from pysvydomain.domain.calibration.estimator import Calibration, read_distance
from pysvydomain.domain.calibration.level import Level
from pysvydomain.domain.greg.model_frame import ModelFrame
from pysvydomain.domain.intervals.biased import WITH_BIAS
from pysvydomain.domain.known.population import read_population
from pysvydomain.domain.known.totals import model_totals
from pysvydomain.domain.problem import Problem
from pysvydomain.domain.results import check_statistic, publish_domains
from pysvydomain.domain.splitting import linearized
from pysvydomain.domain.splitting.estimator import Splitter
from pysvydomain.domain.splitting.result import SplitEstimate, publish_split
from pysvydomain.domain.splitting.tuning import Tuning
from pysvydomain.errors import SurveyError, listing, warn
from pysvydomain.formula import parse_formula
from pysvydomain.lazy import Lazy
from pysvydomain.results.estimate import Estimate
from pysvydomain.results.layout import Note
from pysvydomain.variance.statistic import Statistic


def svydomain_split(
    formula: str,
    design: Design,
    domain: Spec,
    *,
    population: Any = None,
    totals: Any = None,
    means: Any = None,
    counts: Spec = None,
    statistic: str = "total",
    alpha: Any = "moments",
    theta: Any = None,
    calfun: str = "raking",
    bounds: Any = None,
    na_rm: bool = False,
    drop_na_domain: bool = True,
    context: Context = None,
) -> Estimate:
    """Estimate small domains by splitting each unit's weight among all of them.

    Each domain's weights meet its known totals, and the domains add up to the calibrated estimate
    for the whole population, for any variable. A small domain draws on the units of others, so its
    estimate is biased, which its interval allows for but its standard error does not. R has no
    equivalent; equation numbers are those of Randrianasolo and Tillé (2013).

    Parameters
    ----------
    formula
        The outcome and the variables whose domain totals are known, such as `"y ~ x1 + x2"`.
        Several outcomes, as `cbind(y1, y2)` or a factor, share one set of weights.
    design
        The survey design. On a replicate design, α and the weights are found again for each
        replicate. On any other the variance is linearized, the error of α included.
    domain
        The domain variable, or several to be crossed, as in `"~region + sex"`.
    population, totals, means, counts
        What is known of the population, as in `svydomain_greg`. The sizes `N` are needed.
    statistic
        `"total"`, or `"mean"`, which divides by the known size.
    alpha
        How far each domain leans on the others. `"moments"` is 1 − γ of the EBLUP (6.8) and
        `"weighted"` that of the pseudo-EBLUP (6.9), each averaged over the outcomes.
        `"sample-size"` is 1 / (1 + θ n_d / n). Otherwise a number from 0 to 1, or a Series or dict
        by domain. 1 gives the extra-contribution estimator (4.3).
    theta
        θ for `alpha="sample-size"`: a number, or a Series or dict by domain.
    calfun, bounds
        How the weights are calibrated on the whole population before they are split, as in
        `svydomain_calibrate`.
    na_rm
        Whether to leave out rows with a missing value. Otherwise that outcome has no estimates,
        since every row counts in every domain.
    drop_na_domain
        Whether rows with a missing domain belong to none. Otherwise they form one.
    context
        Constants and functions that the formulas may use.

    Returns
    -------
    Estimate
        With a row for each domain of the population. It also has `alpha`, `mse`,
        `weights(domain)` and `shares(domain)`.

    Examples
    --------
    >>> from pysvydomain import datasets, svydesign, svydomain_split, weights
    >>> sample, schools = datasets.load("apistrat"), datasets.load("apipop")
    >>> design = svydesign(ids="~1", strata="~stype", weights="~pw", fpc="~fpc", data=sample)
    >>> scores = svydomain_split("api00 ~ meals", design, "~cname", population=schools)
    >>> weights(scores).shape
    (200, 57)
    >>> known = schools.loc[schools["cname"] == "Yolo", "meals"].sum()
    >>> print(f"{sample['meals'] @ scores.weights('Yolo'):.0f}, {known}")
    1542, 1542
    """
    check_statistic(statistic)
    distance, parsed = read_distance(calfun, bounds), parse_formula(formula)
    if parsed.random:
        raise SurveyError(
            "svydomain_split takes no random term. Leave it out: alpha= lets the domains differ."
        )
    known = read_population(population, totals, means, counts, context)
    problem = Problem.read(design, domain, known, drop_na_domain=drop_na_domain, context=context)
    cells = problem.require_population("svydomain_split")
    sizes = problem.require_sizes("svydomain_split")
    tuning, level = Tuning.read(alpha, theta, problem.domains), Level.above(problem)
    level.check_weights()
    frame = ModelFrame.read(parsed, problem, na_rm=na_rm, absorb=False)
    overall = Calibration(Benchmarks.model_free(frame, level), distance)
    splitter = Splitter(overall, model_totals(cells, frame.matrix.encoding)[0], sizes, tuning)
    _warn_of_no_variance(splitter)
    outcomes, gaps = frame.outcomes, frame.gaps
    if not na_rm:
        spoiled = [(level.covered & (y.missing | ~frame.usable)).any() for y in outcomes]
        gaps = replace(gaps, spoiled=np.repeat(spoiled, len(sizes)))
    factors = np.tile(1 / sizes if statistic == "mean" else np.ones(len(sizes)), len(outcomes))
    squared_bias = Lazy[Floats](lambda: splitter.squared_bias() * factors**2)
    result = partial(
        SplitEstimate,
        _split=splitter.split,
        _domains=problem.domains,
        _index=design.frame.index[design.in_subset],
        _places=(np.cumsum(design.in_subset) - 1)[splitter.rows],
        _squared_bias=squared_bias,
    )
    extra = bool((splitter.split.alpha == 1).all())
    how = [
        f"{'Extra-contribution' if extra else 'Composite'} estimator: {parsed}",
        tuning.describe(len(outcomes)),
        f"{calfun} calibration function" if calfun != "raking" else "",
        f"g from {distance.lower:g} to {distance.upper:g}" if distance.bounded else "",
    ]
    details = (
        "; ".join(filter(None, how)),
        "Biased in small domains: se leaves out the squared bias (see .mse)",
        WITH_BIAS,
        *(frame.details if na_rm else ()),
    )
    borrowed = np.tile(splitter.domains.sizes == 0, len(outcomes)) & ~gaps.spoiled
    unknown = np.repeat([np.isnan(v.between + v.within) for v in splitter.variances], len(sizes))
    return publish_domains(
        "Weight-splitting",
        statistic,
        _statistic(splitter, design).times(factors),
        problem,
        outcomes,
        gaps,
        details=details,
        notes=(
            Note(borrowed, "from other domains' units alone"),
            Note(unknown, "no interval, as nothing tells how large its bias may be", False),
        ),
        result=result,
        finish=partial(publish_split, problem=problem, squared_bias=squared_bias),
    )


def _statistic(splitter: Splitter, design: Design) -> Statistic:
    values = splitter.estimates(splitter.split)
    if splitter.totals.size <= linearized.MOST_MULTIPLIERS:
        prepared = Lazy(lambda: linearized.Linearized(splitter, design))
        return Statistic(values, lambda: prepared().influences(), splitter.replicate)
    if design.replication is None:
        raise SurveyError(
            f"The linearized variance can handle {linearized.MOST_MULTIPLIERS:,} totals, but "
            f"there are {splitter.totals.size:,}. Pass the design through as_svrepdesign first, "
            "or use fewer covariates."
        )
    return Statistic(values, None, splitter.replicate)


def _warn_of_no_variance(splitter: Splitter) -> None:
    pairs = zip(splitter.overall.benchmarks.outcomes, splitter.variances, strict=True)
    names = [y.name for y, variances in pairs if variances.between == 0 < variances.within]
    if names and splitter.tuning.needs_variances:
        warn(
            f"The variance between domains is estimated at zero for {listing(names)}, which gives "
            "α = 1: a domain's own units then count no more than any others. To keep some of "
            'their effect, give alpha= a number, or "sample-size".'
        )
