"""Whatever the user passes as a table, as a pandas frame."""

import os
import sys
from collections.abc import Iterable
from typing import Any

import pandas as pd

from pysvydomain.errors import SurveyError, listing, suggestion

_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


def as_frame(data: object, argument: str = "data", *, copy: bool = True) -> pd.DataFrame:
    """Return a pandas frame that later changes to `data` can't affect.

    `data` is a pandas frame (whose index is kept), a polars frame, an Arrow table or a path, and
    `argument` is its name in messages. With `copy=False` a pandas frame comes back as it is, for
    callers that read it at once and keep no view of it.
    """
    if isinstance(data, pd.DataFrame):
        if isinstance(data.columns, pd.MultiIndex):
            raise SurveyError(
                f"{argument}= has several levels of column names. Give each column a single name."
            )
        if not data.columns.is_unique:
            check_distinct(data.columns, f"{argument}=")
        return data.copy(deep=not _COPY_ON_WRITE) if copy else data
    if isinstance(data, str | os.PathLike):
        from pysvydomain.io.files import read_data

        return read_data(data)
    if _is_instance(data, "polars", "DataFrame", "LazyFrame"):
        return _from_polars(data)
    if _is_instance(data, "pyarrow", "Table", "RecordBatch"):
        return from_arrow(data, f"{argument}=")
    hint = f" Pass pandas.DataFrame({argument})." if isinstance(data, dict) else ""
    if isinstance(data, dict) and all(map(pd.api.types.is_scalar, data.values())):
        hint = " Make a frame with a row for each key: the keys in a column, the values in another."
    if isinstance(data, list) and data and isinstance(data[0], pd.DataFrame):
        hint = " Analyse imputed frames one at a time, and pool the results with MIcombine."
    if is_dask_frame(data):
        raise SurveyError(
            f"{argument}= must fit in memory here, so it can't be a Dask frame. Call compute() on "
            "it first. Only the population= of a domain estimator stays on the cluster."
        )
    raise SurveyError(
        f"{argument}= must be a pandas or polars frame, an Arrow table or the path of a file, "
        f"not {'None' if data is None else type(data).__name__}.{hint}"
    )


def is_dask_frame(data: object) -> bool:
    """Whether it is a Dask DataFrame."""
    return _is_instance(data, "dask.dataframe", "DataFrame")


def check_distinct(names: Iterable[object], source: str) -> None:
    """Refuse column names that occur twice, since a formula could mean either."""
    index = pd.Index(list(names))
    if not index.is_unique:
        repeated = listing(index[index.duplicated()].unique())
        raise SurveyError(f"{source} has more than one column named {repeated}. Rename them.")


def check_present(wanted: Iterable[str], names: list[str], source: str) -> None:
    """Refuse a wanted column that the source lacks."""
    for name in wanted:
        if name not in names:
            hint = suggestion(name, names) or f" Its columns are {listing(names)}."
            raise SurveyError(f"{source} has no column {name!r}.{hint}")


def from_arrow(table: Any, source: str) -> pd.DataFrame:
    """Convert an Arrow table, so that decimals and logicals with gaps are not Python objects."""
    import pyarrow as pa

    check_distinct(table.schema.names, source)
    # polars writes unsigned category codes, which pyarrow 15 can't convert.
    fields = [
        field.with_type(pa.dictionary(pa.int32(), field.type.value_type, field.type.ordered))
        if pa.types.is_dictionary(field.type)
        else field
        for field in table.schema
    ]
    schema = pa.schema(fields, table.schema.metadata)
    frame = (table if schema == table.schema else pa.table(table).cast(schema)).to_pandas()
    # A pandas index that was saved under a name is a column to every other reader.
    named = [name for name in frame.index.names if name is not None and name not in frame]
    if named:
        frame = frame.reset_index(named)
    for field in table.schema:
        if field.name not in frame or frame[field.name].dtype != object:
            continue
        if pa.types.is_boolean(field.type):
            frame[field.name] = frame[field.name].astype("boolean")
        elif pa.types.is_decimal(field.type):
            frame[field.name] = _from_decimals(frame[field.name])
    return frame


def _from_decimals(column: pd.Series) -> pd.Series:
    numbers = column.astype(float)
    # Long identifiers would merge as floats.
    if numbers.abs().max() >= 2**53:
        return column.map(str, na_action="ignore")
    return numbers


def _from_polars(data: Any) -> pd.DataFrame:
    import polars as pl

    eager = data.collect() if isinstance(data, pl.LazyFrame) else data
    # Only an Enum has an order of its own. A Categorical's codes follow the order of arrival.
    plain = eager.with_columns(pl.col(pl.Categorical).cast(pl.String))
    frame = from_arrow(plain.to_arrow(), "The polars frame")
    for name, kind in eager.schema.items():
        if isinstance(kind, pl.Enum):
            # Left ordered, it would get polynomial contrasts.
            frame[name] = frame[name].cat.set_categories(kind.categories.to_list(), ordered=False)
    return frame


def _is_instance(data: object, module: str, *classes: str) -> bool:
    """Test for another library's class without importing that library."""
    library = sys.modules.get(module)
    return library is not None and isinstance(data, tuple(getattr(library, c) for c in classes))
