"""Reading the arguments that shape a calibration."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from pysvydomain.arrays import Floats, Matrix, divide, product, scale_rows
from pysvydomain.checks import check_whole
from pysvydomain.design.columns import Context, Spec, first_rows, read_number
from pysvydomain.design.crossing import Crossing
from pysvydomain.design.design import Design
from pysvydomain.errors import SurveyError, counted, listing
from pysvydomain.groups import Groups
from pysvydomain.weighting.margins import sample_factors
from pysvydomain.weighting.model import model_of
from pysvydomain.weighting.solving import Equations
from pysvydomain.weighting.steps import Targets


def numbers(value: Any, argument: str) -> Floats:
    """Refuse anything but numbers, of which none is missing."""
    try:
        found = np.array(value, dtype=float)
    except (TypeError, ValueError):
        found = np.array(np.nan)
    if np.isnan(found).any():
        raise SurveyError(f"{argument} must hold numbers, none of them missing, not {value!r:.60}.")
    return found


def read_limits(limits: Any, argument: str) -> tuple[Floats, Floats]:
    """A lower and an upper limit, from a list or from a dict with those names."""
    if isinstance(limits, Mapping):
        limits = [limits["lower"], limits["upper"]] if set(limits) == {"lower", "upper"} else None
    if not isinstance(limits, list | tuple | np.ndarray) or len(limits) != 2:
        raise SurveyError(
            f"{argument}= must be [lower, upper] or {{'lower': ..., 'upper': ...}}, as in [0.5, 2]."
        )
    return numbers(limits[0], f"{argument}="), numbers(limits[1], f"{argument}=")


def read_bounds(
    bounds: Any, design: Design, units: Groups | None, absolute: bool
) -> tuple[float | Floats, float | Floats]:
    """Bounds as numbers, or with a value for each row of the whole sample."""
    lower, upper = (
        _by_row(limit, design, "Each bound must be a number, or") if limit.ndim else float(limit)
        for limit in read_limits(bounds, "bounds")
    )
    if absolute and not (np.isfinite(lower).any() or np.isfinite(upper).any()):
        raise SurveyError("bounds_const=True needs bounds=, such as [10, 200].")
    if units is not None:
        for values in (lower, upper, design.row_weights if absolute else 1.0):
            by_row = np.broadcast_to(values, units.codes.shape)
            if not np.allclose(
                by_row[units.inside], units.expand(units.pick(by_row))[units.inside]
            ):
                raise SurveyError(
                    "One g for each unit needs bounds on g that are the same for all its rows. "
                    "Give two numbers as bounds=, without bounds_const=True."
                )
    return lower, upper


def read_trim(trim: Any) -> tuple[float, float] | None:
    """The limits at which g is cut."""
    if trim is None:
        return None
    lower, upper = read_limits(trim, "trim")
    if lower.ndim or upper.ndim or lower >= upper:
        raise SurveyError("trim= must be two numbers, the lower one first, as in [0.5, 2].")
    return float(lower), float(upper)


def read_epsilon(epsilon: Any, targets: Targets) -> Floats:
    """One tolerance, or one for each total."""
    if hasattr(epsilon, "keys") and set(epsilon.keys()) == set(targets.names):
        epsilon = [epsilon[name] for name in targets.names]
    found = numbers(epsilon, "epsilon=")
    if found.shape not in ((), targets.totals.shape) or (found <= 0).any():
        raise SurveyError(
            f"epsilon= must be a positive number, or one for each of {listing(targets.names)}."
        )
    return found


def read_units(stage: Any, index: Spec, design: Design, context: Context) -> Groups | None:
    """The units within which g is to be constant."""
    if index is not None:
        if stage is not None:
            raise SurveyError("Pass aggregate_stage= or aggregate_index=, not both.")
        factors = sample_factors(index, design, context, "aggregate_index")
        return Crossing.of(factors, design.active).rows
    if stage is None:
        return None
    if design.sampling is None:
        raise SurveyError(
            "This design knows no clusters, so aggregate_stage= has no meaning. Name the units, as "
            'in aggregate_index="~household".'
        )
    stages = design.sampling.stages
    check_whole("aggregate_stage", stage, 1)
    if stage > len(stages):
        raise SurveyError(
            f"aggregate_stage= is {stage}, but the design has {counted(len(stages), 'stage')}. For "
            'other units, pass aggregate_index="~household".'
        )
    return stages[stage - 1].clusters.groups.where(design.active)


def read_equations(
    targets: Targets,
    variance: Any,
    instruments: Spec,
    units: Groups | None,
    design: Design,
    context: Context,
) -> Equations:
    """The calibration equations. With `units`, each row stands for the mean of its unit."""
    columns = drivers = targets.columns
    if instruments is not None:
        model = model_of(instruments, design, context, "instruments")
        if (drivers := model.values).shape != columns.shape:
            raise SurveyError(
                f"instruments= needs one column for each of the totals {listing(targets.names)}, "
                f"but it has {listing(model.encoding.names)}. Repeat the formula's terms that are "
                "their own instruments."
            )
    spread = None if variance is None else _variances(variance, targets, design, context)
    if units is not None:
        columns = _unit_means(columns, units, design.row_weights)
        drivers = (
            columns if instruments is None else _unit_means(drivers, units, design.row_weights)
        )
        if spread is not None:
            spread = _unit_means(spread[:, None], units, design.row_weights)[:, 0]
    if spread is None:
        return Equations(columns, targets.totals, drivers)
    if (bad := design.active & ~(np.isfinite(spread) & (spread > 0))).any():
        raise SurveyError(
            f"variance= is missing or not positive in {first_rows(bad, design.frame)}. Use a "
            "variable that is above zero in every row."
        )
    precision = divide(1.0, np.where(design.active, spread, 0.0), 0.0)
    return Equations(columns, targets.totals, drivers, precision)


def _variances(variance: Any, targets: Targets, design: Design, context: Context) -> Floats:
    if isinstance(variance, str) or np.shape(variance) == design.active.shape:
        return read_number(variance, design.frame, context, "variance")
    values = np.atleast_1d(numbers(variance, "variance="))
    if values.shape == targets.totals.shape:
        return targets.columns @ values
    what = f"variance= must be a formula, a coefficient for each of {listing(targets.names)}, or"
    return _by_row(values, design, what)


def _by_row(values: Floats, design: Design, what: str) -> Floats:
    if values.shape == design.in_subset.shape:
        return values
    if values.shape != (len(design),):
        raise SurveyError(f"{what} one value for each of the {len(design):,} rows.")
    spread = np.ones(len(design.frame))
    spread[design.in_subset] = values
    return spread


def _unit_means(matrix: Matrix, units: Groups, weights: Floats) -> Matrix:
    """Weighted means, so that a g that is constant in a unit still meets the totals."""
    sums = product(units.matrix(weights).T, matrix)
    means = scale_rows(sums, divide(1.0, units.sum(weights), 0.0))
    return units.matrix() @ means if sparse.issparse(means) else units.expand(means)
