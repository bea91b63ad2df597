"""`svydomain_eblup`."""

from typing import Any

from pysvydomain.checks import Seed
from pysvydomain.design.columns import Context, Spec
from pysvydomain.design.design import Design, check_design
from pysvydomain.domain.known.population import read_population
from pysvydomain.domain.problem import Problem
from pysvydomain.domain.results import check_statistic
from pysvydomain.errors import check_choice
from pysvydomain.formula import parse_formula
from pysvydomain.smallarea.bootstrap import Bootstrap
from pysvydomain.smallarea.eblup.linear import predict_linear
from pysvydomain.smallarea.eblup.logistic import predict_logistic
from pysvydomain.smallarea.eblup.options import Options
from pysvydomain.smallarea.eblup.publishing import publish_prediction
from pysvydomain.smallarea.eblup.sample import UnitSample
from pysvydomain.smallarea.eblup.structure import with_time
from pysvydomain.smallarea.result import ModelEstimate


def svydomain_eblup(
    formula: str,
    design: Design,
    domain: Spec,
    *,
    population: Any = None,
    totals: Any = None,
    means: Any = None,
    counts: Spec = None,
    statistic: str = "total",
    method: str | None = None,
    weighted: bool | str = False,
    finite: bool | None = None,
    family: str = "gaussian",
    time: Spec = None,
    time_effects: str = "ar1",
    distances: Any = None,
    mse: bool | str = True,
    replicates: int | None = None,
    seed: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    na_rm: bool = False,
    drop_na_domain: bool = True,
    context: Context = None,
) -> ModelEstimate:
    """Predict domain totals or means from a mixed model of the sampled units.

    The R equivalents are `eblupBHF` and `pbmseBHF` of the package sae.

    Parameters
    ----------
    formula
        The outcome on the covariates. Each domain gets a random intercept, unless the formula has
        random terms of its own, such as `(1 + x | county)`.
    design
        The sample. Its strata, clusters and replicates play no part.
    domain
        The variables whose crossing gives the domains.
    population, totals, means, counts
        What is known of the population, as for `svydomain_greg`. It includes the sampled units.
    statistic
        `"total"` or `"mean"`.
    method
        For the variances: `"REML"` (the default), `"ML"` (the default for the binomial family),
        Fuller and Battese's `"moments"`, or `"adjusted"` likelihood, which is never zero.
    weighted
        `False` leaves the design's weights out. `True` gives You and Rao's pseudo-EBLUP.
        `"likelihood"` puts them, scaled to a mean of one, into the REML or ML fit.
    finite
        `True` keeps the sampled values and predicts the other units. `False` predicts the
        domain's expectation given its effects. The default is `True`, except for the
        pseudo-EBLUP and for `means=` without sizes.
    family
        `"binomial"` fits a logistic mixed model to a 0/1 outcome. It needs `population=`.
    time, time_effects
        The column of periods, for estimates by domain and period. Each area has its own `"ar1"`
        or `"independent"` time effects, or all have one AR(1) series in `"common"`.
    distances
        An areas × areas frame, named after the areas. Their effects then have the correlation
        exp(−distance/range). With `totals=` or `means=`, an array in that table's order will do.
    mse
        `"analytic"` (Prasad and Rao), `"bootstrap"`, or `False` for none. `True` is the analytic
        one where the model has one, and otherwise the bootstrap.
    replicates, seed, n_jobs, progress
        For the bootstrap: by default 200 replicates on one worker, with a bar on a terminal.
    na_rm
        Whether rows with missing values count as unsampled. Otherwise they make their domain's
        estimate missing.
    drop_na_domain
        `False` makes a domain of the rows whose domain is missing.
    context
        Constants and functions that the formulas may use.

    Returns
    -------
    ModelEstimate
        Its `se` is a model-based root MSE, and `summary()` describes the fit.

    Examples
    --------
    >>> from pysvydomain import datasets, svydesign, svydomain_eblup
    >>> design = svydesign(ids="~1", fpc="~fpc", data=datasets.load("apisrs"))
    >>> schools = datasets.load("apipop")
    >>> scores = svydomain_eblup(
    ...     "api00 ~ meals + stype", design, "~cname", population=schools, statistic="mean"
    ... )
    >>> scores.to_frame()[["cname", "estimate", "se", "n"]].head(2).round(1)
         cname  estimate    se   n
    0  Alameda     662.8  17.1  11
    1   Amador     732.6  34.0   0
    """
    check_statistic(statistic)
    check_choice("finite", finite, (None, True, False))
    check_choice("mse", mse, (True, "analytic", "bootstrap", False))
    settings = Bootstrap(replicates, seed, n_jobs, progress)
    if method is None:
        method = "ML" if family == "binomial" else "REML"
    options = Options(
        parse_formula(formula), family, method, weighted, time, time_effects, distances
    )
    domain = with_time(domain, time, check_design(design).frame.columns)
    known = read_population(population, totals, means, counts, context)
    problem = Problem.read(
        design, domain, known, drop_na_domain=drop_na_domain, context=context, check_counts=False
    )
    problem.require_population("svydomain_eblup")
    if statistic == "total" or not problem.per_unit:
        problem.require_sizes("A total" if statistic == "total" else "A mean from totals=")
    sample = UnitSample.read(problem, options, na_rm)
    if sample.cells.count > problem.domains.count:
        problem.require_sizes("A random term that splits the domains")
    if finite is None:
        finite = weighted is not True and not problem.per_unit
    if not finite:
        # Otherwise too small a size is an error.
        problem.check_counts()
    predict = predict_logistic if options.logistic else predict_linear
    found = predict(sample, options, finite, mse, settings)
    return publish_prediction(found, sample, options, statistic, finite)
