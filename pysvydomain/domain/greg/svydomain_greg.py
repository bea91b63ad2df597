"""`svydomain_greg`."""

from typing import Any

from pysvydomain.checks import Seed
from pysvydomain.design.columns import Context, Spec
from pysvydomain.design.design import Design
from pysvydomain.domain.assisting.choice import ModelChoice
from pysvydomain.domain.greg.corrections import TITLES, Correction
from pysvydomain.domain.greg.estimator import check_linearization, greg_totals
from pysvydomain.domain.greg.publishing import publish_assisted
from pysvydomain.domain.known.population import read_population
from pysvydomain.domain.results import check_statistic
from pysvydomain.domain.variants.choice import Variant
from pysvydomain.domain.variants.from_groups import greg_from_group_totals
from pysvydomain.domain.variants.levels import check_level, find_level
from pysvydomain.results.estimate import Estimate
from pysvydomain.variance.statistic import Statistic


def svydomain_greg(
    formula: str,
    design: Design,
    domain: Spec,
    *,
    population: Any = None,
    totals: Any = None,
    means: Any = None,
    counts: Spec = None,
    statistic: str = "total",
    model: str = "common",
    groups: Spec = None,
    neighbours: Any = None,
    level: str | None = None,
    instruments: Spec = None,
    unit: str = "element",
    correction: str = "ht",
    inclusion: Spec = None,
    linearization: str = "g-weighted",
    heteroscedasticity: Spec = None,
    family: str = "gaussian",
    method: str | None = None,
    learner: Any = None,
    folds: Spec = None,
    seed: Seed = None,
    na_rm: bool = False,
    drop_na_domain: bool = True,
    context: Context = None,
) -> Estimate:
    """Estimate domain totals or means by generalized regression (GREG).

    The estimate is the sum of a model's predictions over the domain's population, plus the
    weighted sum of the residuals in its sample. It is nearly unbiased whether or not the model is
    true. R has no equivalent; equation numbers are those of Lehtonen and Veijanen (2009).

    Parameters
    ----------
    formula
        The assisting model, such as `"y ~ x1 + x2"`. `cbind(y1, y2)` gives several outcomes, and
        a factor gives one for each level. `factor(region)` gives each domain its own intercept,
        and `(1 | region)` or `(1 + x | region)` random ones, as in lme4. `ns(x, 4)` is a spline.
        `"y ~ 0 + offset(p)"` is the difference estimator with the given predictions `p`.
    design
        The survey design. On a replicate design the model is fitted again for each replicate.
    domain
        The domain variable, or several to be crossed, as in `"~region + sex"`.
    population, totals, means
        Exactly one of: the population's units, sampled ones included; a table with a row for each
        domain (and model group), holding its size `N` and the total of each model column under
        its R name; or such a table of means. Units in a CSV or Parquet file, a folder of them or a
        Dask frame are read in batches.
    counts
        With `population`, the number of equal units that each row stands for.
    statistic
        `"total"`, or `"mean"`, which divides by the known size, or else by the estimated one.
    model, groups
        `"common"` fits one model to the whole sample (11), `"domain"` one to each domain (8), and
        `"group"` one to each cell of `groups` (14).
    neighbours
        With `model="group"`, fits each domain's model on it and its neighbours: a dict from each
        domain to a list of them, a table of pairs, or a square frame labelled with the domains.
    level
        Where the population's totals are known: `"domain"`; `"group"`, for the model groups alone
        (15, 16); or `"population"`. By default `"domain"`, unless a table lacks the domains.
    instruments
        A one-sided formula with as many columns as the model, for B = (Σ w z x′)⁻¹ Σ w z y; or
        `"optimal"`, for the B with the least estimated design variance (4.1.4).
    unit
        `"element"`, or `"cluster"` for a model of the totals of first-stage clusters (4.1.5).
    correction
        The factor on the sum of residuals: 1 for `"ht"`, and N/N̂ for `"hajek"` (13). In its place
        `"dampened"` takes N̂/N where that is below 1, and `"hidiroglou-sarndal"` where the domain
        has fewer sampled units than expected.
    inclusion
        For `"hidiroglou-sarndal"`, the population's column of inclusion probabilities. Without it
        the expected sample size is taken as proportional to the domain's size.
    linearization
        The values whose variance is taken: `"g-weighted"`, g·e over the whole sample (12);
        `"domain"`, the same over the domain's sample; `"residual"`, e over the domain's sample (9);
        `"extended"`, the domain's y less the prediction, over the whole sample.
    heteroscedasticity
        A formula to which the error variance is proportional, such as `"~x"`.
    family
        `"gaussian"`; `"binomial"`, for a logistic model of a share; `"multinomial"`, for all
        classes of a factor; or `"poisson"`, for counts. All but the first need `population`.
    method
        How a model with random terms is fitted, with the weights scaled to mean one: `"REML"`, the
        default for the gaussian family; `"ML"`, the default for the others; or `"adjusted"`, the
        default likelihood with a factor that keeps the variances above zero.
    learner
        A scikit-learn regressor or classifier, or any object with `fit(X, y, sample_weight)` and
        `predict(X)`, to take the place of the regression. It needs `population`.
    folds, seed
        The learner is cross-fitted in this many folds of whole clusters (10 by default), or in
        those that a formula names. The seed sets the folds, and any `random_state` that is None.
    na_rm
        Whether to leave out rows with a missing value. Otherwise their domains have no estimate.
    drop_na_domain
        Whether rows with a missing domain belong to none. Otherwise they form one.
    context
        Constants and functions that the formulas may use.

    Returns
    -------
    Estimate
        With a row for each domain of the population. It also has the fitted `model`, and
        `g_weights(domain)` and `weights(domain)`.

    Examples
    --------
    >>> from pysvydomain import datasets, svydesign, svydomain_greg
    >>> sample, schools = datasets.load("apistrat"), datasets.load("apipop")
    >>> design = svydesign(ids="~1", strata="~stype", weights="~pw", fpc="~fpc", data=sample)
    >>> scores = svydomain_greg(
    ...     "api00 ~ meals + ell", design, domain="~cname", population=schools, statistic="mean"
    ... )
    >>> print(f"{scores.coef()['Los Angeles']:.1f} ({scores.SE()['Los Angeles']:.1f})")
    627.3 (11.2)
    """
    check_statistic(statistic)
    check_linearization(linearization, design)
    choice = ModelChoice(family, method, learner, folds, seed)
    variant = Variant(
        formula, choice, model, groups, neighbours, instruments, unit, heteroscedasticity, na_rm
    )
    known = read_population(population, totals, means, counts, context)
    level = find_level(variant, design, domain, known) if level is None else level
    check_level(level, variant, correction != "ht" or inclusion is not None, linearization)
    if level != "domain":
        return greg_from_group_totals(
            variant, design, domain, known, statistic, linearization, drop_na_domain, context
        )
    problem = variant.problem(design, domain, known, drop_na_domain, context)
    problem.require_population("svydomain_greg")
    frame, fits = variant.fit(problem)
    corrections = [Correction.read(correction, frame.problem, f.domains, inclusion) for f in fits]
    weights = design.row_weights
    estimates = Statistic.join(
        [greg_totals(f, weights, c, linearization) for f, c in zip(fits, corrections, strict=True)]
    )
    chosen = f"{linearization} linearization" if linearization != "g-weighted" else ""
    how = variant.details(frame, fits, TITLES[correction], chosen)
    return publish_assisted("GREG", statistic, estimates, frame, fits, corrections, [how])
