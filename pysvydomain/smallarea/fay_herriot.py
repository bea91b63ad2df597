"""`svydomain_fh`."""

from typing import Any

import numpy as np

from pysvydomain.arrays import Floats
from pysvydomain.checks import Seed
from pysvydomain.design.columns import Context, Spec
from pysvydomain.errors import SurveyError, check_choice, counted
from pysvydomain.formula import parse_formula
from pysvydomain.formula.labelled import label_lines
from pysvydomain.models.area.correlated import CorrelatedAreas
from pysvydomain.models.area.correlated_mse import MOST_ROWS
from pysvydomain.models.area.fit import AreaModel
from pysvydomain.models.area.independent import METHODS, IndependentAreas
from pysvydomain.results.estimate import Estimate
from pysvydomain.results.layout import Note
from pysvydomain.smallarea.area_covariates import AreaCovariates
from pysvydomain.smallarea.area_panel import check_room_for_area_effects, read_panel
from pysvydomain.smallarea.area_prediction import AreaPredictor, Precision
from pysvydomain.smallarea.area_result import AreaEstimate, describe_fit, direct_table, warn_of_fit
from pysvydomain.smallarea.area_scales import TRANSFORMS, Scale
from pysvydomain.smallarea.area_table import AreaTable, from_estimate, from_table
from pysvydomain.smallarea.area_variances import Observations, observe
from pysvydomain.smallarea.bootstrap import Bootstrap
from pysvydomain.smallarea.prediction_errors import PredictionErrors
from pysvydomain.smallarea.result import ModelEstimate, publish_model


def svydomain_fh(
    formula: str,
    data: Any,
    domain: Spec = None,
    vardir: Spec = None,
    method: str = "REML",
    *,
    areas: Any = None,
    n: Spec = None,
    smooth: bool | str = False,
    zero_variance: str = "smooth",
    transform: str | None = None,
    proximity: Any = None,
    time: Spec = None,
    time_effects: str = "ar1",
    mse: bool | str = True,
    replicates: int | None = None,
    seed: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    context: Context = None,
) -> ModelEstimate:
    """Improve direct estimates with area covariates, by the Fay–Herriot model.

    The R equivalents are `mseFH`, `mseSFH` and `pbmseSTFH` of the package sae.

    Parameters
    ----------
    formula
        The direct estimate on the covariates. For a result, the left side names its variable.
    data
        A table with a row for each area, in which an unsampled area has a missing estimate. Or
        the result of a direct estimator, such as `svyby` or `svydomain_greg`.
    domain
        The columns that identify an area. For a result, by default its own.
    vardir, n
        For a table: the sampling variances, and optionally the sample sizes.
    method
        For the area variance: `"REML"`, `"ML"`, the moment methods `"FH"` (Fay and Herriot) and
        `"moments"` (Prasad and Rao), or `"adjusted"` REML, which is never zero.
    areas
        For a result: a table with the domain columns and the covariates of all areas.
    smooth
        A formula for the log of the sampling variances, whose fitted values replace them all.
        `True` stands for `"~log(n)"`.
    zero_variance
        A zero or missing variance is never used. `"smooth"` puts the fitted value in its place,
        and `"drop"` treats the area as unsampled.
    transform
        Fit on the `"log"`, `"logit"` or `"arcsine"` scale. Inputs and estimates are on their own.
    proximity
        An areas × areas matrix W, for area effects u = ρWu + ε. A frame is matched by its column
        names. An array follows the order in which the areas first appear in the table.
    time, time_effects
        The column of periods, and whether an area's time effects are `"ar1"` or `"independent"`.
    mse
        `"analytic"` (or `True`), `"bootstrap"`, or `False` for none.
    replicates, seed, n_jobs, progress
        For the bootstrap: by default 200 replicates on one worker, with a bar on a terminal.
    context
        Constants and functions that the formulas may use.

    Returns
    -------
    ModelEstimate
        Its `se` is a model-based root MSE. Its `direct` has the inputs.

    Examples
    --------
    >>> from pysvydomain import datasets, svyby, svydesign, svydomain_fh, svymean
    >>> design = svydesign(ids="~1", fpc="~fpc", data=datasets.load("apisrs"))
    >>> direct = svyby("~api00", "~cname", design, svymean)
    >>> schools = datasets.load("apipop")
    >>> counties = schools.groupby("cname", as_index=False, observed=True)["meals"].mean()
    >>> scores = svydomain_fh("api00 ~ meals", direct, areas=counties, smooth=True)
    >>> scores.to_frame()[["cname", "estimate", "se", "n"]].head(2).round(1)
         cname  estimate    se   n
    0  Alameda     681.9  29.0  11
    1   Amador     723.4  46.9   0
    """
    check_choice("method", method, METHODS)
    check_choice("transform", transform, TRANSFORMS)
    check_choice("time_effects", time_effects, ("ar1", "independent"))
    check_choice("mse", mse, (True, "analytic", "bootstrap", False))
    settings = Bootstrap(replicates, seed, n_jobs, progress)
    if mse != "bootstrap":
        settings.refuse_if_given()
    transform = None if transform == "none" else transform
    parsed, scale = parse_formula(formula), Scale(transform)
    if isinstance(data, Estimate):
        if vardir is not None or n is not None:
            raise SurveyError("A direct estimate brings its own vardir= and n=. Leave them out.")
        table = from_estimate(parsed, data, areas, domain, time, context)
    else:
        table = from_table(parsed, data, domain, time, vardir, n, context, areas)
    observed = observe(table, scale, smooth, zero_variance, context)
    covariates = AreaCovariates.read(parsed, table, observed.fitted, context)
    model, structure = _model(table, observed, covariates.x, method, proximity, time_effects, mse)
    fit = model.fit(observed.y - covariates.offset)
    warn_of_fit(fit)
    predictor = AreaPredictor(model, fit, covariates.offset, scale)
    if mse == "bootstrap":
        precision = predictor.bootstrap(settings)
    else:
        precision = (
            predictor.analytic() if mse else Precision(PredictionErrors.unknown(len(model.x)))
        )

    rows = counted(observed.fitted.sum(), "direct estimate")
    on_scale = f" on the {transform} scale" if transform else ""
    heading = [
        f"Fay–Herriot estimate of {table.variable}",
        f"{parsed.text}{on_scale}, fitted to {rows} with method {method}",
        *label_lines(table.frame, [table.variable, *table.cells.keys]),
        *structure,
        *observed.details,
    ]
    collinear = Note(~covariates.estimable, "the sampled areas don't determine its prediction")
    return publish_model(
        heading,
        table.cells,
        [table.variable],
        np.where(covariates.estimable, predictor.predict(fit), np.nan),
        precision.errors,
        describe_fit(predictor, method, table, covariates, observed),
        n=(~np.isnan(table.direct) if table.n is None else table.n).astype(int),
        notes=[*observed.notes, *precision.notes, collinear],
        result=AreaEstimate,
        interval=precision.interval,
        inputs=direct_table(table, observed),
    )


def _model(
    table: AreaTable,
    observed: Observations,
    x: Floats,
    method: str,
    proximity: Any,
    time_effects: str,
    mse: bool | str,
) -> tuple[AreaModel, tuple[str, ...]]:
    """The model that the arguments ask for, and lines that describe it."""
    if table.time is None and time_effects != "ar1":
        raise SurveyError("time_effects= needs time=, the column of periods.")
    if proximity is None and table.time is None:
        # Adjusted REML multiplies the likelihood by A, which takes two more areas to pull down.
        _check_size(observed, x, 3 if method == "adjusted" else 1)
        return IndependentAreas(x, observed.psi, method), ()
    if method not in ("REML", "ML"):
        raise SurveyError(
            f'With proximity= or time=, method= must be "REML" or "ML", not {method!r}.'
        )
    if mse in (True, "analytic") and len(x) > MOST_ROWS:
        raise SurveyError(
            f"With proximity= or time=, the analytic MSE takes at most {MOST_ROWS:,} rows, and "
            f'there are {len(x):,}. Pass mse="bootstrap" or mse=False.'
        )
    panel, details = read_panel(table, observed.fitted, proximity, time_effects == "ar1")
    _check_size(observed, x, len(panel.names))
    check_room_for_area_effects(x, observed.fitted, panel)
    return CorrelatedAreas(x, observed.psi, method, panel), details


def _check_size(observed: Observations, x: Floats, spare: int) -> None:
    if (count := observed.fitted.sum()) < x.shape[1] + spare:
        raise SurveyError(
            f"A model with {counted(x.shape[1], 'coefficient')} needs at least "
            f"{x.shape[1] + spare} direct estimates, and there are {count}. Use fewer covariates."
        )
