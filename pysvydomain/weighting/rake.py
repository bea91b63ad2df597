"""Raking a design to several margins: `rake`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pysvydomain.checks import check_whole
from pysvydomain.design.columns import Context
from pysvydomain.design.design import Design
from pysvydomain.errors import ConvergenceError, SurveyError, counted, warn
from pysvydomain.weighting.cells import Raking, check_cell_weights
from pysvydomain.weighting.margins import check_same_size, margin_targets, read_margins
from pysvydomain.weighting.options import numbers
from pysvydomain.weighting.report import adjusted, check_adjustable, relative_gaps, worst_gaps
from pysvydomain.weighting.residuals import Backfitting
from pysvydomain.weighting.steps import Step

CONTROL = {"maxit": 10, "epsilon": 1.0}
# With small weights, a change below epsilon = 1 can leave a margin far off.
NOTABLE_GAP = 0.01


def rake(
    design: Design,
    sample_margins: Any,
    population_margins: Any,
    control: Mapping[str, Any] | None = None,
    *,
    context: Context = None,
) -> Design:
    """Post-stratify on each margin in turn until all are met, as R's `rake` does.

    Parameters
    ----------
    design
        Any design. Replicates are raked too.
    sample_margins
        A list with a formula for each margin, which may cross variables.
    population_margins
        A list of counts, each as for `postStratify`. Or a dict of them by variable, or one frame
        with a row for each unit.
    control
        `"maxit"`, the most passes (10), and `"epsilon"` (1). Raking stops when a pass changes no
        cell of the table of all margins by `epsilon`, which below 1 is a share of the total weight.
    context
        Constants and functions that the formulas may use.

    Returns
    -------
    Design

    Examples
    --------
    >>> from pysvydomain import coef, datasets, rake, svydesign, svytotal
    >>> design = svydesign(ids="~dnum", weights="~pw", data=datasets.load("apiclus1"))
    >>> counts = [{"E": 4421, "H": 755, "M": 1018}, {"No": 2027, "Yes": 4167}]
    >>> raked = rake(design, ["~stype", "~awards"], counts)
    >>> coef(svytotal("~stype + awards", raked)).round().tolist()
    [4421.0, 755.0, 1018.0, 2027.0, 4167.0]
    """
    design = check_adjustable(design)
    maxit, epsilon = _read_control(control)
    margins = read_margins(sample_margins, population_margins, design, context, "sample_margins")
    before, targets = design.row_weights, margin_targets(margins)
    if epsilon < 1:
        epsilon *= margins[0].totals.sum()
    check_same_size(targets, min(epsilon * len(margins), 1e-3 * margins[0].totals.sum()))
    for margin in margins:
        check_cell_weights(margin, before)
    rule = Raking(tuple(margins), epsilon, maxit)
    trail, passes, settled = rule.passes(before)
    on_the_way = tuple(rule.apply(before, factors) for factors in trail)
    after = on_the_way[-1]
    if not np.isfinite(after).all():
        raise ConvergenceError("Raking diverged. Check the margins, and any negative weights.")
    if not settled or relative_gaps(targets, after).max() > NOTABLE_GAP:
        warn(
            f"Raking has not met the margins after {counted(passes, 'pass', 'passes')}: "
            f"{worst_gaps(targets, after)}. Try control={{'maxit': 200, 'epsilon': 1e-9}}. If gaps "
            "remain, the margins conflict with each other or with empty cells: merge levels."
        )
    residualizer = Backfitting(tuple(margin.cells for margin in margins), on_the_way)
    step = Step("raked", replace(rule, least=passes), before, after, targets, residualizer)
    names = ", ".join(margin.variables for margin in margins)
    return adjusted(design, step, f"to {names}, in {counted(passes, 'pass', 'passes')}")


def _read_control(control: Mapping[str, Any] | None) -> tuple[int, float]:
    given = {} if control is None else control
    if isinstance(given, Mapping) and given.get("verbose") is False:
        # R's default, which scripts often spell out.
        given = {key: value for key, value in given.items() if key != "verbose"}
    if not isinstance(given, Mapping) or given.keys() - CONTROL.keys():
        raise SurveyError(f"control= must be a dict with 'maxit' or 'epsilon', not {control!r}.")
    settings = CONTROL | dict(given)
    epsilon = numbers(settings["epsilon"], "control['epsilon']")
    if epsilon.ndim or epsilon <= 0:
        raise SurveyError(f"control['epsilon'] must be above 0, not {settings['epsilon']!r}.")
    check_whole("control['maxit']", settings["maxit"], 1)
    return int(settings["maxit"]), float(epsilon)
