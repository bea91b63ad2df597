"""R's verbs on a design: `subset`, `update`, `weights` and `degf`."""

from typing import Any

import numpy as np
import pandas as pd

from pysvydomain.arrays import Bools, divide
from pysvydomain.design.columns import Context
from pysvydomain.design.design import Design, check_design
from pysvydomain.errors import SurveyError, counted, match_choice
from pysvydomain.formula import Factor, evaluate, to_series


def subset(x: Design, subset: Any, *, context: Context = None) -> Design:
    """Restrict a design to a subpopulation, as R's `subset` does.

    The other rows stay in the design, because the variance depends on them.

    Parameters
    ----------
    x
        The design.
    subset
        An R condition in quotes, or True or False for each row. A row where it is missing is out.
    context
        Constants and functions that the condition may use.

    Returns
    -------
    Design

    Examples
    --------
    >>> from pysvydomain import datasets, subset, svydesign
    >>> design = svydesign(ids="~dnum", weights="~pw", data=datasets.load("apiclus1"))
    >>> len(subset(design, "stype == 'H' & enroll > 1000"))
    7
    """
    design = check_design(x)
    if isinstance(subset, str):
        condition, text = evaluate(subset, design.frame, context), subset
        if not (isinstance(condition, Factor) and condition.logical):
            raise SurveyError(
                f"The subset {subset!r} is not TRUE or FALSE. Compare it to something, "
                "as in \"age > 17 & sex == 'F'\"."
            )
        keep, unknown = condition.codes == 1, condition.codes < 0
    else:
        (keep, unknown), text = _given_condition(subset, design), "given row by row"
    if undecided := int((unknown & design.in_subset).sum()):
        text += f" (leaves out {counted(undecided, 'row')} where this is missing)"
    return design.restricted(keep).changed(("subset", text))


def update(object: Design, /, *, context: Context = None, **variables: Any) -> Design:
    """Add or replace variables, as R's `update` does. Each may use those before it.

    The weights, strata and clusters stay as they are, whatever happens to their columns.

    Parameters
    ----------
    object
        The design.
    context
        Constants and functions that the expressions may use.
    **variables
        An R expression in quotes, a constant, or a value for each row.

    Returns
    -------
    Design

    Examples
    --------
    >>> from pysvydomain import datasets, svydesign, update
    >>> design = svydesign(ids="~dnum", weights="~pw", data=datasets.load("apiclus1"))
    >>> update(design, gain="api00 - api99").data["gain"].head(2).tolist()
    [46.0, 130.0]
    """
    design = check_design(object)
    frame = design.frame.copy(deep=False)
    for name, value in variables.items():
        if isinstance(value, str):
            value = to_series(evaluate(value, frame, context), frame.index).array
        elif np.ndim(value):
            value = _by_row(value, design, f"{name}=").array
        frame[name] = value
    return design.changed(frame=frame)


def weights(object: Any, type: str | None = None) -> pd.Series | pd.DataFrame:
    """The weights of a design's rows, as R's `weights` gives them.

    Parameters
    ----------
    object
        A design, or a result that has weights of its own.
    type
        `"sampling"` for the full-sample weights. For a replicate design also `"analysis"`, the
        full weights of each replicate, and `"replication"`, those over the sampling weights (but
        the full ones if they were given with `combined_weights=True`). As in R, the default is
        `"replication"` for a replicate design.

    Returns
    -------
    Series or DataFrame
        With a row for each row of the subset, and a column for each replicate.

    Examples
    --------
    >>> from pysvydomain import datasets, svydesign, weights
    >>> design = svydesign(ids="~1", fpc="~fpc", data=datasets.load("apisrs"))
    >>> print(f"{weights(design).sum():.0f}")
    6194
    """
    if not isinstance(object, Design) and type is None and hasattr(object, "weights"):
        return object.weights()
    design = check_design(object)
    type = type or ("sampling" if design.replication is None else "replication")
    type = match_choice("type", type, ("sampling", "replication", "analysis"))
    index, sampling = design.frame.index[design.in_subset], design.row_weights[design.in_subset]
    if type == "sampling" or (type == "analysis" and design.replication is None):
        return pd.Series(sampling, index=index, name="weight")
    if design.replication is None:
        raise SurveyError("This design has no replicate weights. Make them with as_svrepdesign.")
    columns = design.replication.weights.each(lambda replicate: replicate[design.in_subset]).T
    if type == "replication" and not design.replication.combined:
        columns = divide(columns, sampling[:, None], 0.0)
    return pd.DataFrame(columns, index=index, columns=range(1, columns.shape[1] + 1))


def degf(design: Design) -> int:
    """The degrees of freedom of a design, as R's `degf` gives them.

    They are the clusters minus the strata that have a row with a weight in the subset. For a
    replicate design they are the rank of those rows' replicate weights minus one, or the `degf`
    that `svrepdesign` was given.

    Examples
    --------
    >>> from pysvydomain import datasets, degf, svydesign
    >>> degf(svydesign(ids="~dnum", weights="~pw", data=datasets.load("apiclus1")))
    14
    """
    return check_design(design).degf()


def _given_condition(values: Any, design: Design) -> tuple[Bools, Bools]:
    series = _by_row(values, design, "The subset")
    if pd.api.types.infer_dtype(series, skipna=True) not in ("boolean", "empty"):
        raise SurveyError(
            f"The subset must be an R condition in quotes, or True or False for each row, "
            f"not values of type {series.dtype}."
        )
    flags = series.astype("boolean")
    return flags.fillna(False).to_numpy(dtype=bool), flags.isna().to_numpy()


def _by_row(values: Any, design: Design, what: str) -> pd.Series:
    """Values for all rows, or for the subset's alone, as a series over all rows."""
    rows = len(design.frame)
    if np.ndim(values) != 1 or len(values) not in (rows, len(design)):
        raise SurveyError(
            f"{what} must be an R expression in quotes, or one value for each of the "
            f"{len(design):,} rows, not something of shape {np.shape(values)}."
        )
    positions = np.arange(rows) if len(values) == rows else np.flatnonzero(design.in_subset)
    if isinstance(values, pd.Series) and not values.index.equals(design.frame.index[positions]):
        raise SurveyError(
            f"{what} has another index than the design's data, so its rows can't be matched. "
            "Align it first, or pass .to_numpy() to match by position."
        )
    return pd.Series(values, copy=True).set_axis(positions).reindex(range(rows))
