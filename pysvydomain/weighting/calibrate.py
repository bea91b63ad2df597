"""Calibrating a design to known totals: `calibrate`."""

from typing import Any

import numpy as np

from pysvydomain.arrays import Floats
from pysvydomain.checks import check_flags, check_whole
from pysvydomain.design.abbreviations import explains_abbreviations
from pysvydomain.design.columns import Context, Spec
from pysvydomain.design.design import Design
from pysvydomain.errors import counted, match_choice, warn
from pysvydomain.weighting import options
from pysvydomain.weighting.calibration import Calibration
from pysvydomain.weighting.distances import CALFUNS
from pysvydomain.weighting.levels import InnerStep, Level, level_targets
from pysvydomain.weighting.report import adjusted, check_adjustable, worst_gaps
from pysvydomain.weighting.steps import Step


@explains_abbreviations
def calibrate(
    design: Design,
    formula: Spec,
    population: Any = None,
    aggregate_stage: int | None = None,
    stage: int = 0,
    variance: Any = None,
    bounds: Any = (-np.inf, np.inf),
    calfun: str = "linear",
    maxit: int = 50,
    epsilon: Any = 1e-7,
    *,
    force: bool = False,
    trim: Any = None,
    bounds_const: bool = False,
    aggregate_index: Spec = None,
    instruments: Spec = None,
    phase: int | None = None,
    context: Context = None,
) -> Design:
    """Change the weights so that they reproduce known totals, as R's `calibrate` does.

    Each weight is multiplied by a ratio g. Standard errors allow for it, and replicates are
    calibrated too. The printed design shows the gaps, the range of g and Kish's effect.

    Parameters
    ----------
    design
        Any design. Of a subset, the totals are those of the subpopulation.
    formula
        The variables whose totals are known, or a list with a formula for each margin.
    population
        The totals of the model's columns, by name (see `cal_names`) or in order. Or margins, as
        in `{"stype": {"E": 4421, "H": 755, "M": 1018}, "api99": 3914069}` or a list of tables.
        Or a frame with a row for each unit, or for each cell with its count in `Freq`.
    aggregate_stage, aggregate_index
        Make g constant within the clusters of a stage, or within the levels of a variable.
    stage
        0 for totals of the population. With 1 or more, `population` holds totals for each sampled
        cluster of that stage, as a dict by cluster or a list in their order in the data.
    variance
        What the model's variance is proportional to: a formula, a coefficient for each column of
        the model, or a value for each row.
    bounds
        The least and the greatest g, each a number or one for each row.
    calfun
        `"linear"`, `"raking"` (positive weights) or `"logit"` (needs bounds).
    maxit, epsilon
        The most Newton steps, and the relative gap allowed, for all totals or for each.
    force
        Return the nearest weights found, with a warning, if none meet the totals.
    trim
        Limits at which g is cut afterwards. The other rows share the weight that was cut.
    bounds_const
        Whether `bounds` limit the weights themselves instead of g.
    instruments
        A formula with as many columns as `formula`, on which g is to depend instead.
    phase
        2 calibrates the second phase of a two-phase design to the first, whose totals are used
        if `population` is left out.
    context
        Constants and functions that the formulas may use.

    Returns
    -------
    Design

    Examples
    --------
    >>> from pysvydomain import SE, calibrate, datasets, svydesign, svymean
    >>> design = svydesign(ids="~dnum", weights="~pw", fpc="~fpc", data=datasets.load("apiclus1"))
    >>> totals = {"(Intercept)": 6194, "stypeH": 755, "stypeM": 1018, "api99": 3914069}
    >>> SE(svymean("~api00", calibrate(design, "~stype + api99", totals))).round(3).tolist()
    [3.442]
    """
    design = check_adjustable(design)
    check_flags(force=force, bounds_const=bounds_const)
    calfun = match_choice("calfun", calfun, CALFUNS)
    check_whole("maxit", maxit, 1)
    targets, level = level_targets(formula, population, stage, phase, design, context)
    units = options.read_units(aggregate_stage, aggregate_index, design, context)
    rule = Calibration(
        options.read_equations(targets, variance, instruments, units, design, context),
        targets.columns,
        design.active,
        calfun,
        options.read_bounds(bounds, design, units, bounds_const),
        bounds_const,
        options.read_trim(trim),
        options.read_epsilon(epsilon, targets),
        maxit,
    )
    before = design.row_weights
    solution = rule.solve(before)
    if not solution.converged and not force:
        rule.refuse(targets, before, solution)
    after = rule.apply(before, solution.multipliers)
    if not solution.converged:
        warn(f"The calibration misses its targets: {worst_gaps(targets, after)}.")
    regression = rule.regression(before, after, solution)
    text = _description(rule, formula, level, units is not None, after)
    if level is None:
        return adjusted(design, Step("calibrated", rule, before, after, targets, regression), text)
    step = InnerStep("calibrated", rule, before, after, targets)
    return adjusted(design, step, text, components=level.components(design, step, regression))


def _description(
    rule: Calibration, formula: Spec, level: Level | None, aggregated: bool, after: Floats
) -> str:
    model = ", ".join(map(_short, formula)) if isinstance(formula, list | tuple) else formula
    parts = [f"{rule.calfun}, to {counted(len(rule.equations.totals), 'total')} of {model}"]
    if level is not None:
        parts.append(level.text)
    lower, upper = rule.bounds
    if np.ndim(lower) or np.ndim(upper):
        parts.append("bounds by row")
    elif np.isfinite(lower) or np.isfinite(upper):
        parts.append(f"{'weights' if rule.absolute else 'g'} within [{lower:g}, {upper:g}]")
    if rule.trim is not None:
        parts.append(f"g trimmed to [{rule.trim[0]:g}, {rule.trim[1]:g}]")
    parts += ["one g for each unit"] * aggregated
    parts += ["with instruments"] * (rule.equations.instruments is not rule.equations.columns)
    if negative := np.count_nonzero(after[rule.rows] < 0):
        parts.append(counted(negative, "negative weight"))
    return "; ".join(parts)


def _short(margin: Spec) -> str:
    return margin if isinstance(margin, str) else "a given margin"
