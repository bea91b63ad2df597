"""Matching tables, results and matrices to the areas, by name."""

import numpy as np
import pandas as pd

from pysvydomain.arrays import Ints
from pysvydomain.design.columns import first_rows, read_factors
from pysvydomain.design.crossing import Crossing
from pysvydomain.errors import PopulationError, SurveyError, listing, suggestion
from pysvydomain.formula import level_key
from pysvydomain.groups import Groups
from pysvydomain.results.estimate import Estimate


def domain_columns(result: Estimate) -> list[str]:
    """The names of the columns that identify a result's domains."""
    return [name for name in result.layout.columns() if name != "variable"]


def locate_rows(
    cells: Crossing, frame: pd.DataFrame, holder: str, other: str = "the estimates have"
) -> np.ndarray:
    """The cell of each row of a frame with the same key columns. `holder` must have them all."""
    factors = read_factors(list(cells.keys), frame, None, "domain")
    wanted = Crossing.of(factors, np.ones(len(frame), dtype=bool), keep_missing=factors)
    places = cells.locate(wanted)
    if (places < 0).any():
        absent = [label for label, place in zip(wanted.labels, places, strict=True) if place < 0]
        raise PopulationError(
            f"{holder} has no row for {listing(absent)}, which {other}. Add what is "
            f"missing, or code the two alike.{suggestion(absent[0], cells.labels)}"
        )
    return places[wanted.rows.codes]


def one_cell_a_row(cells: Crossing, frame: pd.DataFrame, argument: str) -> Crossing:
    """Refuse rows that name no cell, or the same one."""
    rows: Groups = cells.rows
    if not rows.complete:
        raise SurveyError(
            f"{argument}= lacks a value of {' or '.join(map(repr, cells.keys))} in "
            f"{first_rows(~rows.inside, frame)}. Fill them in, or delete those rows."
        )
    if cells.count < len(frame):
        repeated = np.array(cells.labels, dtype=object)[rows.sizes > 1]
        raise SurveyError(
            f"{argument}= must have one row for each {' × '.join(cells.keys)}, but has several for "
            f"{listing(repeated)}. Aggregate them, or name the column that tells them apart."
        )
    return cells


def is_named(matrix: object, areas: Crossing) -> bool:
    """Whether it is a frame with names. The labels 0, 1, ... are so only for such areas."""
    if not isinstance(matrix, pd.DataFrame):
        return False
    plain = pd.RangeIndex(areas.count)
    numbered = set(areas.labels) == set(map(str, plain))
    return numbered or not (matrix.columns.equals(plain) and matrix.index.equals(plain))


def named_places(matrix: pd.DataFrame, areas: Crossing, argument: str) -> tuple[Ints, Ints]:
    """Each area's row and column. Rows with no names of their own follow the columns."""
    columns = _positions(matrix.columns, areas, "columns", argument)
    if matrix.index.equals(pd.RangeIndex(len(matrix))):
        return columns, columns
    return _positions(matrix.index, areas, "rows", argument), columns


def _positions(labels: pd.Index, areas: Crossing, side: str, argument: str) -> Ints:
    places = {level_key(label): place for place, label in enumerate(labels)}
    (key, *others) = areas.keys.values()
    names = areas.labels if others else [key.keys[code] for code in key.codes]
    if absent := [name for name in names if name not in places]:
        raise SurveyError(
            f"The {side} of {argument}= are named {listing(labels, 3)}, and lack the areas "
            f"{listing(absent)}. Name them after the areas, or pass .to_numpy() to take them in "
            "the order of the table."
        )
    return np.array([places[name] for name in names])
