"""From a unit-level prediction to its result."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pysvydomain.arrays import Floats, divide
from pysvydomain.errors import counted, listing, warn
from pysvydomain.formula.labelled import label_lines
from pysvydomain.lazy import Lazy
from pysvydomain.models.unit.fit import AREA_VARIANCE, UnitFit, effect_matrix
from pysvydomain.results.layout import Note
from pysvydomain.smallarea.eblup.options import Options
from pysvydomain.smallarea.eblup.prediction import Prediction, name_terms
from pysvydomain.smallarea.eblup.sample import UnitSample
from pysvydomain.smallarea.report import NO_CONVERGENCE, Convergence, ModelReport
from pysvydomain.smallarea.result import ModelEstimate, publish_model
from pysvydomain.variance.intervals import symmetric_limits

_TITLES = {False: "EBLUP", True: "Pseudo-EBLUP", "likelihood": "Weighted EBLUP"}
_WEIGHTS = {
    False: "without the design's weights",
    True: "with the weights in the coefficients and the effects",
    "likelihood": "with the weights in the likelihood",
}


@dataclass(frozen=True, eq=False)
class ClippedLimits:
    """Normal limits, kept between zero and `most`. A small domain's count may be exactly either."""

    point: Floats
    se: Floats
    most: Floats

    def __call__(self, level: float) -> Floats:
        """The K × 2 limits."""
        limits = symmetric_limits(self.point, self.se, np.inf, level)
        return np.clip(limits, 0, self.most[:, None])


def publish_prediction(
    found: Prediction, sample: UnitSample, options: Options, statistic: str, finite: bool
) -> ModelEstimate:
    """Scale the totals to the statistic, and add the notes and the report."""
    _warn_of_fit(found.fit, options)
    problem, gaps, y = sample.problem, sample.frame.gaps, sample.outcome
    sizes = np.ones(sample.domains.count) if problem.sizes is None else problem.sizes
    scale = 1 / sizes if statistic == "mean" else np.ones(len(sizes))
    point, most = np.where(gaps.spoiled, np.nan, found.totals * scale), sizes * scale
    errors = replace(
        found.errors, mse=found.errors.mse * scale**2, factor=found.errors.factor * scale[:, None]
    )
    outside = (point < -1e-9 * most) | (point > (1 + 1e-9) * most)
    notes = [
        gaps.note,
        Note(np.isnan(found.totals), "collinear columns, so the sample doesn't determine it"),
        Note(outside & (outside.any() and y.binary), "outside the range of a proportion"),
        Note((sample.domains.sizes >= sizes) & finite, "all its units are in the sample"),
    ]
    title = "Logistic mixed-model predictor" if options.logistic else _TITLES[options.weighted]
    rows = f"{counted(len(sample.y), 'row')} with method {options.method}"
    heading = [
        f"{title} of the {statistic} of {y.name}",
        f"{options.formula}, fitted to {rows}, {_WEIGHTS[options.weighted]}",
        *label_lines(problem.design.frame, [y.name, *problem.domains.keys]),
        *found.details,
        *([] if finite else [f"It predicts each domain's expected {statistic} given its effects"]),
        *problem.details,
    ]
    if dropped := np.count_nonzero(problem.design.active & ~sample.rows):
        heading.append(f"Left out of the fit for missing values: {counted(dropped, 'row')}")
    return publish_model(
        heading,
        problem.domains,
        [y.name],
        point,
        errors,
        _report(found, sample, options),
        n=sample.domains.sizes,
        sizes=problem.sizes,
        notes=notes,
        interval=ClippedLimits(point, np.sqrt(errors.mse), most) if options.logistic else None,
    )


def _report(found: Prediction, sample: UnitSample, options: Options) -> ModelReport:
    fit, aliased, domains = found.fit, found.basis.aliased, sample.problem.domains

    def residuals() -> pd.DataFrame:
        z = effect_matrix([each.term for each in found.effects])
        fitted = sample.x @ fit.coefficients + z @ fit.effects
        fitted = fitted if sample.offset is None else fitted + sample.offset
        variance: Floats | float = fit.residual_variance
        if options.logistic:
            fitted = np.exp(-np.logaddexp(0, -fitted))
            variance = fitted * (1 - fitted)
        columns = {"fitted": fitted, "residual": sample.y - fitted}
        columns["standardized"] = divide(sample.y - fitted, np.sqrt(variance))
        return pd.DataFrame(columns, index=sample.take(sample.problem.design.frame.index))

    components = dict(fit.components)
    if not options.logistic:
        components["residual variance"] = fit.residual_variance
    return ModelReport(
        options.method,
        tuple(sample.frame.matrix.encoding.names),
        np.where(aliased, np.nan, fit.coefficients),
        np.where(aliased[:, None] | aliased, np.nan, fit.covariance),
        components,
        np.nan if options.weighted == "likelihood" else fit.log_likelihood,
        len(sample.y),
        Convergence(fit.converged, fit.evaluations, fit.boundary),
        shrinkage=Lazy(lambda: pd.Series(found.shrinkage(), domains.labels, name="shrinkage")),
        residuals=Lazy(residuals),
        effects=Lazy(lambda: _effect_table(found)),
    )


def _effect_table(found: Prediction) -> pd.DataFrame:
    """A column for each term's column. With several groupings, the index names the grouping too."""
    tables: dict[str, list[pd.DataFrame]] = {}
    start = 0
    for effect, names in zip(found.effects, name_terms(found.effects).names, strict=True):
        values = found.fit.effects[start : (start := start + effect.groups.count * len(names))]
        table = pd.DataFrame(values.reshape(-1, len(names)), effect.groups.labels, list(names))
        tables.setdefault(":".join(effect.groups.keys), []).append(table)
    joined = {name: pd.concat(parts, axis=1) for name, parts in tables.items()}
    return pd.concat(joined) if len(joined) > 1 else next(iter(joined.values()))


def _warn_of_fit(fit: UnitFit, options: Options) -> None:
    if not fit.converged and not (options.logistic and fit.state.convergence.separated):
        warn(NO_CONVERGENCE)
    if not fit.boundary:
        return
    if fit.boundary == (AREA_VARIANCE,) and not fit.effects.any():
        warn(
            "The area variance is estimated at zero, so the unsampled units get the regression's "
            "prediction whatever their domain's sample shows, and the MSEs may be too small. "
            'method="adjusted" gives a positive variance.'
        )
    elif options.correlated and not any(name.endswith("variance") for name in fit.boundary):
        warn(
            f"The {listing(fit.boundary, quote=False)} is at its limit, so the data hardly "
            "determine it and the MSEs are rough. Look for a trend to put among the fixed terms."
        )
    else:
        warn(
            f"The fit is singular, with {listing(fit.boundary)} at a limit: some random effects "
            "vanish or repeat others, and the MSEs may be too small. Simplify the random effects, "
            'or pass method="adjusted" for variances above zero.'
        )
