"""The arguments `proximity` and `time` of an area-level model."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pysvydomain.arrays import Bools, Floats, Ints, Matrix, divide, scale_rows
from pysvydomain.design.crossing import Crossing
from pysvydomain.errors import SurveyError, listing
from pysvydomain.formula import Factor
from pysvydomain.groups import Groups
from pysvydomain.io.frames import as_frame
from pysvydomain.models.area.panel import Panel
from pysvydomain.smallarea.area_keys import is_named, named_places
from pysvydomain.smallarea.area_table import AreaTable


def read_panel(
    table: AreaTable, fitted: Bools, proximity: Any, serial: bool
) -> tuple[Panel, tuple[str, ...]]:
    """The structure of the effects, and lines for the heading that say how it was read."""
    areas = table.cells.coarsen(name for name in table.cells.keys if name != table.time)
    matrix, details = None, []
    if proximity is not None:
        matrix, order = _aligned(proximity, areas, table)
        sums = matrix.sum(axis=1)
        details.append(f"Area effects follow a SAR process; proximity is matched {order}")
        # Proportions that were rounded in a file add up to a little over one.
        if sums.max() > 1.0005:
            matrix = scale_rows(matrix, divide(1.0, sums, 0.0))
            details[0] += ", and its rows are scaled to add up to 1"
    if table.time is None:
        single = np.zeros(areas.count, dtype=int)
        return Panel(areas.rows.codes, single, None, matrix, False), tuple(details)
    periods = table.cells.keys[table.time].drop_unused()
    needed = 3 if serial else 2
    if Groups(areas.rows.codes, areas.count).where(fitted).sizes.max() < needed:
        raise SurveyError(
            f"No area has direct estimates for {needed} periods, so its time effects can't be told "
            'from its area effect. Use time_effects="independent" for two, and no time= for one.'
        )
    times = period_steps(periods) if serial else np.arange(len(periods.levels))
    details.append(f"Time effects {'follow an AR(1) process' if serial else 'are independent'}")
    return Panel(areas.rows.codes, periods.codes, times, matrix, serial), tuple(details)


def check_room_for_area_effects(x: Floats, fitted: Bools, panel: Panel) -> None:
    """Refuse covariates, orthonormal in the fitted rows, that span every area's indicator."""
    areas = Groups(panel.area, panel.shape[0]).where(fitted)
    explained = divide((areas.sum(x) ** 2).sum(axis=1), areas.sizes * fitted.sum(), 1.0)
    if explained.min() > 1 - 1e-8:
        raise SurveyError(
            "The formula gives each area an intercept of its own, which leaves no area effect to "
            "estimate. Take the area out of the formula, or add areas."
        )


def period_steps(periods: Factor) -> Ints:
    """Numeric times as multiples of their shortest gap. Other levels are one step apart."""
    if periods.levels.dtype.kind not in "iuf":
        return np.arange(len(periods.levels))
    times: Floats = periods.levels.to_numpy(dtype=float)
    steps = (times - times.min()) / np.diff(np.sort(times)).min()
    if not np.allclose(steps, steps.round(), rtol=0, atol=0.01):
        raise SurveyError(
            f"The times {listing(periods.labels, quote=False)} are not multiples of their shortest "
            "gap. Number the periods, or pass them as text to take them as equally spaced."
        )
    return steps.round().astype(int)


def _aligned(proximity: Any, areas: Crossing, table: AreaTable) -> tuple[Matrix, str]:
    """The matrix in the order of `areas`, and how its rows were identified."""
    if not (sparse.issparse(proximity) or isinstance(proximity, np.ndarray | list)):
        proximity = as_frame(proximity, "proximity", copy=False)
    matrix = _checked(proximity, areas.count)
    if is_named(proximity, areas):
        rows, columns = named_places(proximity, areas, "proximity")
        matrix, order = matrix[rows][:, columns], "by name"
    else:
        appearance = pd.unique(table.cells.rows.expand(areas.rows.codes))
        rows = np.argsort(appearance)
        matrix, order = matrix[rows][:, rows], "in the table's order"
    if matrix.diagonal().any() or not matrix.count_nonzero():
        raise SurveyError(
            "proximity= must have zeros on its diagonal, since an area is not its own neighbour, "
            "and positive values for neighbours."
        )
    return matrix, order


def _checked(proximity: Any, count: int) -> Matrix:
    try:
        values = proximity if sparse.issparse(proximity) else np.asarray(proximity, dtype=float)
    except (TypeError, ValueError):
        raise SurveyError("proximity= must hold numbers only, with no column of names.") from None
    if values.shape != (count, count):
        raise SurveyError(
            f"proximity= must have a row and a column for each of the {count:,} areas, sampled or "
            f"not, but its shape is {values.shape}."
        )
    matrix = sparse.csr_array(values, dtype=float)
    if not (np.isfinite(matrix.data) & (matrix.data >= 0)).all():
        raise SurveyError("proximity= has negative, missing or infinite values. Use 0 for none.")
    return matrix
