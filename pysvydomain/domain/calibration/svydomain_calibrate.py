"""`svydomain_calibrate`."""

from dataclasses import replace
from typing import Any

from pysvydomain.arrays import Floats
from pysvydomain.checks import Seed
from pysvydomain.design.columns import Context, Spec
from pysvydomain.design.design import Design
from pysvydomain.design.outcomes import complete_rows
from pysvydomain.domain.arguments import shown
from pysvydomain.domain.assisting.choice import ModelChoice
from pysvydomain.domain.calibration.benchmarks import Benchmarks, check_instruments, read_columns
from pysvydomain.domain.calibration.estimator import LINEARIZATIONS, Calibration, read_distance
from pysvydomain.domain.calibration.level import Level
from pysvydomain.domain.calibration.result import publish_calibrated
from pysvydomain.domain.greg.estimator import check_linearization
from pysvydomain.domain.greg.model_frame import ModelFrame
from pysvydomain.domain.known.population import read_population
from pysvydomain.domain.results import check_statistic
from pysvydomain.errors import PopulationError, SurveyError
from pysvydomain.formula import parse_formula
from pysvydomain.results.estimate import Estimate


def svydomain_calibrate(
    formula: str,
    design: Design,
    domain: Spec,
    *,
    population: Any = None,
    totals: Any = None,
    means: Any = None,
    counts: Spec = None,
    statistic: str = "total",
    level: Spec = "domain",
    calfun: str = "linear",
    bounds: Any = None,
    instruments: Spec = None,
    also: Spec = None,
    linearization: str = "g-weighted",
    heteroscedasticity: Spec = None,
    family: str | None = None,
    method: str | None = None,
    learner: Any = None,
    folds: Spec = None,
    seed: Seed = None,
    na_rm: bool = False,
    drop_na_domain: bool = True,
    context: Context = None,
) -> Estimate:
    """Estimate domain totals or means with weights that are calibrated on known totals.

    The estimate is Σ w y over the domain's own sample. The weights meet the totals of the
    formula's columns (model-free calibration), or the size and the total of a model's predictions
    (model calibration), or some of each (hybrid). With `level="population"`, the first is R's
    `calibrate` followed by `svyby`. See Lehtonen and Veijanen (2009), section 3.4.

    Parameters
    ----------
    formula
        The outcome and the calibration variables, such as `"y ~ x1 + x2"`. With `family`,
        `learner`, `also` or a random term, it is the model, as in `svydomain_greg`.
    design
        The survey design. On a replicate design, each replicate is fitted and calibrated again.
    domain
        The domain variable, or several to be crossed, as in `"~region + sex"`.
    population, totals, means, counts
        What is known of the population, as in `svydomain_greg`. For model-free calibration above
        the domains, a table with a row for each group of `level` is enough.
    statistic
        `"total"`, or `"mean"`, which divides by the known size, or else by the estimated one.
    level
        Where the totals are met: in each `"domain"`, in the whole `"population"`, or in each cell
        of a formula such as `"~region"`.
    calfun, bounds
        `"linear"`, `"raking"` or `"logit"`, and the limits `[lower, upper]` of the ratio of new
        to old weights. `"logit"` needs them.
    instruments
        The variables on which that ratio depends, with one column for each total. They need to be
        known in the sample only.
    also
        Variables whose totals are met besides those of the predictions.
    linearization
        The residuals whose variance is taken are multiplied by the calibrated weights for
        `"g-weighted"`, as in R, and by the design weights for `"residual"`, as in section 3.4.
    heteroscedasticity
        A formula to which the error variance is proportional. It weights the model's fit, or
        without a model the distance: `"y ~ 0 + x"` with `"~x"` is the ratio estimator.
    family, method, learner, folds, seed
        The model, as in `svydomain_greg`. `family="gaussian"` asks for a linear one.
    na_rm
        Whether to calibrate the rows with no missing value. Otherwise the domains that such a
        value affects have no estimate.
    drop_na_domain
        Whether rows with a missing domain belong to none. Otherwise they form one.
    context
        Constants and functions that the formulas may use.

    Returns
    -------
    Estimate
        With a row for each domain. It also has `weights()`, `g_weights()`, and any `model`.

    Examples
    --------
    >>> from pysvydomain import datasets, svydesign, svydomain_calibrate, weights
    >>> sample, schools = datasets.load("apistrat"), datasets.load("apipop")
    >>> design = svydesign(ids="~1", strata="~stype", weights="~pw", fpc="~fpc", data=sample)
    >>> scores = svydomain_calibrate("api00 ~ meals + ell", design, "~stype", population=schools)
    >>> print(f"{scores.coef()['H']:.0f} ({scores.SE()['H']:.0f}), {weights(scores).sum():.0f}")
    469362 (6035), 6194
    """
    check_statistic(statistic)
    check_linearization(linearization, design, LINEARIZATIONS)
    distance, parsed = read_distance(calfun, bounds), parse_formula(formula)
    choice = ModelChoice("gaussian" if family is None else family, method, learner, folds, seed)
    known = read_population(population, totals, means, counts, context)
    free = family is None and also is None and method is None and choice.is_least_squares(parsed)
    where = Level.read(level, design, domain, known, drop_na_domain, context, free)
    where.check_weights()
    problem, precisions = where.problem, None
    if free:
        frame = ModelFrame.read(parsed, problem, "common", heteroscedasticity, na_rm, absorb=False)
        found, precisions = [Benchmarks.model_free(frame, where)], frame.precisions
        title, how = "Calibration", [f"Model-free calibration {where.scope}: {parsed}"]
    else:
        if problem.known is None:
            raise PopulationError(
                "Model calibration needs the population by domain, but the table lacks the domain "
                "variables. Give it a row for each domain, or pass the units as population=."
            )
        frame = choice.read(parsed, problem, "common", heteroscedasticity, na_rm)
        extra = None if also is None else read_columns(also, where, frame.usable, "also")
        if extra is not None and not extra.encoding.intercept:
            raise SurveyError("Model calibration always meets the size, so keep also='s intercept.")
        found = Benchmarks.modelled(frame, choice, where, extra)
        title = "Model calibration" if also is None else "Hybrid calibration"
        besides = "" if also is None else f", and on {shown(also)}"
        how = [f"Calibrated {where.scope} on the size and the predictions{besides}"]
    rows = complete_rows(frame.outcomes) & frame.usable if na_rm else frame.usable
    drivers = None if instruments is None else read_columns(instruments, where, rows, "instruments")
    if drivers is not None:
        check_instruments(drivers, found[0])
        rows = rows & drivers.complete
    found = [replace(each, rows=each.rows & rows) for each in found]
    sizes = _stand_in_sizes(found[0], statistic == "mean" and not distance.bounded)
    if sizes is not None:
        found = [replace(found[0], totals=found[0].totals * sizes[:, None])]
    h = None if drivers is None else drivers.values
    calibrations = [Calibration(each, distance, h, precisions) for each in found]
    how += [
        f"{calfun} calibration function" if calfun != "linear" else "",
        f"g from {distance.lower:g} to {distance.upper:g}" if distance.bounded else "",
        f"instruments {shown(instruments)}" if instruments is not None else "",
        f"variance proportional to {shown(heteroscedasticity)}" * (heteroscedasticity is not None),
        "residual linearization" if linearization == "residual" else "",
    ]
    details = [] if found[0].model is None else [found[0].model.description]
    details.append("; ".join(filter(None, how)))
    return publish_calibrated(title, statistic, calibrations, linearization, na_rm, details, sizes)


def _stand_in_sizes(benchmarks: Benchmarks, unbounded_mean: bool) -> Floats | None:
    """Where only means are known, the estimated sizes, on which a mean then does not depend."""
    level = benchmarks.level
    if level.cells.population.form != "means" or level.cells.sizes is not None:
        return None
    model_free = benchmarks.model is None and benchmarks.x_names[0] == "(Intercept)"
    if not (unbounded_mean and model_free and level.is_domain):
        raise PopulationError(
            "This calibration needs the sizes, so give means= a column N. Only a mean by "
            "model-free calibration in each domain, with an intercept and no bounds, does without."
        )
    return level.groups.rows.sum(level.problem.design.row_weights)
